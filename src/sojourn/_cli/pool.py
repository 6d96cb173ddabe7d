"""sojourn pool"""

import warnings
from pathlib import Path
from typing import Annotated

import typer

import sojourn
from sojourn._cli.common import JsonOption, SaveOption, SeedOption
from sojourn._cli.fit import show_fit
from sojourn._files import check_writable


def pool(
    fits: Annotated[list[Path], typer.Argument(metavar="FIT...", help="Saved fits, one to each imputation.")],
    out: SaveOption = None,
    seed: SeedOption = 0,
    as_json: JsonOption = False,
) -> None:
    """Pool fits to multiply imputed data, by Rubin's rules."""
    check_writable(out, inputs=[*fits])
    with warnings.catch_warnings(action="ignore", category=sojourn.SojournWarning):  # They are among the notes.
        result = sojourn.pool(fits, seed=seed)
    show_fit(result, out, as_json)
