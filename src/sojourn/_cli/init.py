"""sojourn init"""

from pathlib import Path
from typing import Annotated

import typer

import sojourn
from sojourn._cli.common import DataArgument, SheetOption, say
from sojourn._errors import InputError
from sojourn._files import write_text

Column = Annotated[str | None, typer.Option(metavar="COLUMN", help="By default, guessed from its name.")]


def init(
    data: DataArgument,
    out: Annotated[Path | None, typer.Option(metavar="MODEL", help="By default, standard output.")] = None,
    subject: Column = None,
    time: Column = None,
    state: Column = None,
    sheet: SheetOption = None,
) -> None:
    """Draft a model file from a file of data."""
    if out and out.is_file():
        raise InputError(f"{out} exists, and a draft would replace your work. Name another file.")
    text = sojourn.draft_model(data, subject=subject, time=time, state=state, sheet=sheet)
    if out:
        write_text(out, text)
        for line in text.splitlines():
            if line.startswith("# NOT SETTLED"):
                say(f"{line.removeprefix('# ')} See {out}.")
    else:
        print(text, end="")
