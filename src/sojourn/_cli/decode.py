"""sojourn decode"""

from enum import StrEnum
from typing import Annotated

import typer

import sojourn
from sojourn._cli.common import DataArgument, FitArgument, JsonOption, OutOption, emit_table, say_description
from sojourn._files import check_writable

What = StrEnum("What", "states path types frailties")


def decode(
    fit: FitArgument,
    data: DataArgument,
    what: Annotated[What, typer.Argument(metavar="[WHAT]", help="states, path, types or frailties")] = What.path,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Estimate each subject's hidden states, most likely path, type or frailty."""
    check_writable(out, inputs=[fit, data])
    table = getattr(sojourn.decode(fit, data), what)()
    say_description(fit)
    emit_table(table, out, as_json)
