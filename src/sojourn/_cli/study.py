"""sojourn study"""

from pathlib import Path
from typing import Annotated

import typer

import sojourn
from sojourn._cli import simulate as design
from sojourn._cli.common import (
    CheckpointOption,
    FitArgument,
    JsonOption,
    LevelOption,
    SeedOption,
    WorkersOption,
    emit_csv,
    print_json,
    records,
    say_description,
    workers_from,
)
from sojourn._errors import InputError
from sojourn._files import check_writable


def study(
    model: FitArgument,
    replicates: Annotated[int, typer.Option(help="The number of cohorts.")] = 200,
    analysis: Annotated[str | None, typer.Option(metavar="MODEL", help="Fit this model, not the true one.")] = None,
    profile: Annotated[bool, typer.Option("--profile", help="Profile intervals for every parameter.")] = False,
    wald: Annotated[bool, typer.Option("--wald", help="Wald intervals for every parameter.")] = False,
    sample: Annotated[bool, typer.Option("--sample", help="Sample each cohort's posterior.")] = False,
    approximate: Annotated[bool, typer.Option("--approximate", help="Approximate each posterior.")] = False,
    exponentiate: Annotated[bool, typer.Option("--exponentiate", help="Show rates, odds and ratios.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Save every replicate's estimates.")] = None,
    subjects: design.Subjects = None,
    entry: design.Entry = None,
    from_state: design.From = None,
    every: design.Every = None,
    jitter: design.Jitter = None,
    follow_up: design.FollowUp = None,
    dropout_rate: design.DropoutRate = None,
    coarsen: design.Coarsen = None,
    missing: design.Missing = None,
    covariates: design.Covariates = None,
    unit_size: design.UnitSize = None,
    people: design.People = None,
    level: LevelOption = 0.95,
    seed: SeedOption = 0,
    workers: WorkersOption = None,
    checkpoint: CheckpointOption = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate and fit many cohorts: bias, standard errors, coverage."""
    check_writable(out, inputs=[model, people, analysis])
    if profile and wald:
        raise InputError("Ask for --profile or for --wald, not for both.")
    result = sojourn.study(
        model,
        replicates,
        analysis=analysis,
        intervals="profile" if profile else "wald" if wald else "auto",
        sample={"approximate": True} if approximate else sample,
        level=level,
        people=people,
        seed=seed,
        workers=workers_from(workers),
        checkpoint=checkpoint,
        **design.cohort_options(
            subjects, entry, from_state, every, jitter, follow_up, dropout_rate, coarsen, missing, covariates, unit_size
        ),
    )
    say_description(model)
    if as_json:
        failures = records(result.failures())
        print_json({"replicates": replicates, "failures": failures, "table": records(result.table(exponentiate))})
    else:
        from sojourn._simulate.study import printed_study

        print(printed_study(result, replicates, exponentiate))
    if out:
        emit_csv(result.replicates(), out)
