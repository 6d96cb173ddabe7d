"""sojourn fit"""

import warnings
from pathlib import Path
from typing import Annotated

import typer

import sojourn
from sojourn._cli.common import (
    NO_OPTIMUM,
    CheckpointOption,
    DataArgument,
    JsonOption,
    ModelArgument,
    SaveOption,
    SeedOption,
    WorkersOption,
    print_json,
    say,
    workers_from,
)
from sojourn._files import check_writable


def fit(
    model: ModelArgument,
    data: DataArgument,
    out: SaveOption = None,
    robust: Annotated[bool, typer.Option("--robust", help="Sandwich standard errors.")] = False,
    bootstrap: Annotated[int | None, typer.Option(help="Take intervals from this many refits.")] = None,
    wald: Annotated[bool, typer.Option("--wald", help="Wald intervals, with no check that they hold.")] = False,
    start: Annotated[Path | None, typer.Option(metavar="VALUES", help="Also start from this fit.")] = None,
    starts: Annotated[int | None, typer.Option(help="The number of starts; by default, as needed.")] = None,
    seed: SeedOption = 0,
    workers: WorkersOption = "1",
    checkpoint: CheckpointOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit a model by maximum likelihood."""
    check_writable(out, inputs=[model, data])
    with warnings.catch_warnings(action="ignore", category=sojourn.SojournWarning):  # They are among the notes.
        result = sojourn.fit(
            model,
            data,
            robust=robust,
            bootstrap=bootstrap,
            intervals="wald" if wald else "auto",
            start=start,
            starts=starts,
            seed=seed,
            workers=workers_from(workers),
            checkpoint=checkpoint,
        )
    show_fit(result, out, as_json)


def show_fit(result: "sojourn.Fit", out: Path | None, as_json: bool) -> None:
    if as_json:
        print_json(result.to_dict())
        for note in result.notes:
            say(f"Note: {note}")
    else:
        print(result)
    if not result.converged:
        say("Error: the fit did not converge" + (f", so {out} was not written." if out else "."))
        raise typer.Exit(NO_OPTIMUM)
    if out:
        result.save(out)
