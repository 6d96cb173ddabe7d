"""sojourn report and reproduce"""

from pathlib import Path
from typing import Annotated

import typer

import sojourn
from sojourn._cli.common import (
    DataArgument,
    SavedFitArgument,
    SeedOption,
    SetOption,
    WorkersOption,
    pairs,
    say,
    workers_from,
)

PageOption = Annotated[Path, typer.Option(metavar="HTML", help="Write the page here.")]


def report(
    fit: SavedFitArgument,
    data: DataArgument,
    out: PageOption,
    profile: SetOption = None,
    title: Annotated[str, typer.Option(help="Of the page.")] = "Multi-state model",
    identifiers: Annotated[bool, typer.Option("--identifiers", help="Name the most influential subjects.")] = False,
    replicates: Annotated[int | None, typer.Option(help="Simulated replicas for the bands; 0 for none.")] = None,
    seed: SeedOption = 0,
    workers: WorkersOption = "1",
) -> None:
    """Write a fit's report, as one HTML file."""
    sojourn.report(
        fit,
        data,
        out,
        profile=pairs(profile, "--set"),
        title=title,
        identifiers=identifiers,
        replicates=replicates,
        seed=seed,
        workers=workers_from(workers),
    )
    say(f"Wrote {out}.")


def reproduce(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="jack2016, iraniparast2022, shi2024, davis2018 or brookmeyer2019")
    ],
    out: Annotated[Path | None, typer.Option(metavar="HTML", help="By default, NAME.html.")] = None,
    seed: SeedOption = 0,
) -> None:
    """Run a paper's analyses, with its figures beside ours."""
    out = out or Path(f"{name}.html")
    sojourn.reproduce(name, out, seed=seed)
    say(f"Wrote {out}.")
