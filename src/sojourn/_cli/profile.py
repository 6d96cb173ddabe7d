"""sojourn profile"""

from typing import Annotated

import typer

import sojourn
from sojourn._cli.common import DataArgument, JsonOption, LevelOption, SavedFitArgument, print_table


def profile(
    fit: SavedFitArgument,
    data: DataArgument,
    parameters: Annotated[
        list[str] | None, typer.Option("--parameter", metavar="NAME", help="By default, all.")
    ] = None,
    level: LevelOption = 0.95,
    as_json: JsonOption = False,
) -> None:
    """Compute profile-likelihood intervals."""
    print_table(sojourn.profile_intervals(fit, data, parameters or None, level=level), as_json)
