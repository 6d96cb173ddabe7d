"""sojourn describe, assess, influence, compare, cross-section and cox"""

import math
from pathlib import Path
from typing import Annotated

import typer

import sojourn
from sojourn._cli.common import (
    DataArgument,
    JsonOption,
    LevelOption,
    ModelArgument,
    OutOption,
    SavedFitArgument,
    SeedOption,
    WorkersOption,
    emit_table,
    footnote_of,
    numbers,
    print_json,
    print_table,
    records,
    workers_from,
    write_result,
)
from sojourn._files import check_writable


def describe(
    model: ModelArgument,
    data: DataArgument,
    columns: Annotated[list[str] | None, typer.Option("--column", help="Describe this too. Repeat for more.")] = None,
    out: OutOption = None,
    as_json: JsonOption = False,
) -> None:
    """Tabulate visit pairs and baseline characteristics."""
    check_writable(out, inputs=[model, data])
    result = sojourn.describe(model, data, columns or ())
    if out:
        write_result(result.baseline, out, result)
    if as_json:
        print_json({name: records(getattr(result, name)) for name in ("transitions", "baseline", "single_visits")})
    else:
        print(result)


def assess(
    fit: SavedFitArgument,
    data: DataArgument,
    replicates: Annotated[int | None, typer.Option(help="Simulated replicas; by default 199.")] = None,
    at: Annotated[str | None, typer.Option(metavar="TIMES", help="For survival and occupancy, as 5,10.")] = None,
    level: LevelOption = 0.95,
    seed: SeedOption = 0,
    workers: WorkersOption = "1",
    as_json: JsonOption = False,
) -> None:
    """Test the fit, and compare observed with expected."""
    times = None if at is None else numbers(at, "--at")
    result = sojourn.assess(fit, data, replicates, at=times, level=level, seed=seed, workers=workers_from(workers))
    if as_json:
        figures = {"statistic": result.statistic, "p": result.p}
        test = {name: None if math.isnan(value) else value for name, value in figures.items()}
        names = "transitions", "prevalence", "survival", "occupancy", "misfit"
        tables = {name: records(getattr(result, name)) for name in names}
        print_json({**test, "replicates": result.replicates, **tables})
    else:
        print(result)
        tables_by_title = {
            "Shares among the living": result.prevalence,
            "Shares of everyone, by Aalen and Johansen's estimate": result.occupancy,
            "Survival": result.survival if times else result.survival[::10],
        }
        for title, table in tables_by_title.items():
            if len(table):
                print(f"\n{title}\n{table.round(3).to_string(index=False)}")
        print(f"\n{footnote_of(result)}")


def influence(fit: SavedFitArgument, data: DataArgument, out: OutOption = None, as_json: JsonOption = False) -> None:
    """Find the subjects who move the estimates most."""
    check_writable(out, inputs=[fit, data])
    table = sojourn.influence(fit, data)
    text = f"The first of {len(table):,} subjects; --out writes all.\n{table[:20].round(3).to_string(index=False)}"
    emit_table(table, out, as_json, text)


def compare(
    fits: Annotated[list[Path], typer.Argument(metavar="FIT...", help="Saved fits to the same data.")],
    as_json: JsonOption = False,
) -> None:
    """Rank fits by AIC."""
    print_table(sojourn.compare({str(path): path for path in fits}), as_json)


def cross_section(
    model: ModelArgument,
    data: DataArgument,
    among: Annotated[
        list[str] | None, typer.Option(metavar="S", help="A state to count; by default, the living.")
    ] = None,
    knots: Annotated[str | None, typer.Option(metavar="T,T,T", help="By default, four quantiles.")] = None,
    at: Annotated[str | None, typer.Option(metavar="TIMES", help="As 70,80 or 50:90:5.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Fit the shares of states to first visits alone."""
    times = {name: numbers(text, f"--{name}") for name, text in (("knots", knots), ("at", at)) if text}
    print_table(sojourn.cross_section(model, data, among=among or None, **times), as_json)


def cox(
    model: ModelArgument,
    data: DataArgument,
    endpoint: Annotated[list[str], typer.Option(metavar="S", help="The event. Repeat for a set of states.")],
    indicator: Annotated[str, typer.Option(metavar="COLUMN", help="Holds from a subject's first 1 on.")],
    covariates: Annotated[list[str] | None, typer.Option("--covariate", help="Repeat for more.")] = None,
    level: LevelOption = 0.95,
    as_json: JsonOption = False,
) -> None:
    """Fit a Cox model with a time-dependent indicator."""
    table = sojourn.cox(model, data, endpoint=endpoint, indicator=indicator, covariates=covariates or (), level=level)
    print_table(table, as_json)
