"""sojourn validate"""

from pathlib import Path
from typing import Annotated

import typer

import sojourn
from sojourn._cli.common import (
    DataArgument,
    FitArgument,
    JsonOption,
    LevelOption,
    SeedOption,
    emit_csv,
    footnote_of,
    print_json,
    records,
    say,
)
from sojourn._files import check_writable


def validate(
    fit: FitArgument,
    data: DataArgument,
    endpoint: Annotated[list[str], typer.Option(metavar="S", help="The event. Repeat for a set of states.")],
    horizon: Annotated[float, typer.Option(metavar="YEARS", help="From each person's first row, always in years.")],
    folds: Annotated[
        int | None, typer.Option(metavar="N", help="Cross-validate, and FIT may be any model. Else DATA is new people.")
    ] = None,
    groups: Annotated[int, typer.Option(metavar="N", help="Groups of predicted risk.")] = 5,
    level: LevelOption = 0.95,
    seed: SeedOption = 0,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Write each person's prediction here.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Score predicted risks on people who were not fitted."""
    check_writable(out, inputs=[fit, data])
    result = sojourn.validate(
        fit, data, endpoint=endpoint, horizon=horizon, folds=folds, groups=groups, level=level, seed=seed
    )
    if out:
        emit_csv(result.predictions(), out)
    if as_json:
        tables = {"scores": records(result.scores), "calibration": records(result.calibration)}
        print_json({"event": result.event, "counts": result.counts, **tables})
        say(footnote_of(result))
    else:
        print(result)
