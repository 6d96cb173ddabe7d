"""sojourn simulate"""

from pathlib import Path
from typing import Annotated, Any

import typer

import sojourn
from sojourn._cli.common import FitArgument, SeedOption, emit_csv, from_option, numbers, pairs, say, shares
from sojourn._files import check_writable

Subjects = Annotated[int | None, typer.Option(help="The size of the cohort.")]
Entry = Annotated[str | None, typer.Option(metavar="T[,T]", help="The time of entry, or a range.")]
From = Annotated[
    list[str] | None, typer.Option("--from", metavar="S", help="The state at entry; or repeat, as S=SHARE.")
]
Every = Annotated[float | None, typer.Option(help="The planned time between visits.")]
Jitter = Annotated[float | None, typer.Option(help="How irregular visits are, from 0 to below 1.")]
FollowUp = Annotated[float | None, typer.Option(help="The time from entry to the last visit.")]
DropoutRate = Annotated[float | None, typer.Option(help="The rate of dropping out.")]
Coarsen = Annotated[list[str] | None, typer.Option(metavar="CODE=P", help="The chance of recording only this code.")]
Missing = Annotated[list[str] | None, typer.Option(metavar="COLUMN=P", help="The chance of a blank in this column.")]
UnitSize = Annotated[int | None, typer.Option(help="The subjects who share each frailty.")]
People = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw covariates from these people.")]
Covariates = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="x=v", help='A covariate: x=1, x=a,b, x=a:0.7,b:0.3, "x=normal(70,5)", "x=uniform(0,1)".'
    ),
]


def simulate(
    model: FitArgument,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="By default, standard output.")] = None,
    subjects: Subjects = None,
    entry: Entry = None,
    from_state: From = None,
    every: Every = None,
    jitter: Jitter = None,
    follow_up: FollowUp = None,
    dropout_rate: DropoutRate = None,
    coarsen: Coarsen = None,
    missing: Missing = None,
    covariates: Covariates = None,
    unit_size: UnitSize = None,
    people: People = None,
    truth: Annotated[bool, typer.Option("--truth", help="Add the column true_state.")] = False,
    seed: SeedOption = 0,
) -> None:
    """Simulate a cohort, as a file that fit reads.

    Options that are left out come from the model's [cohort] table.
    """
    check_writable(out, inputs=[model, people])
    cohort = cohort_options(
        subjects, entry, from_state, every, jitter, follow_up, dropout_rate, coarsen, missing, covariates, unit_size
    )
    frame = sojourn.simulate(model, people=people, truth=truth, seed=seed, **cohort)
    emit_csv(frame, out)
    say(f"Simulated {frame.iloc[:, 0].nunique():,} subjects in {len(frame):,} rows.")


def cohort_options(
    subjects: Subjects,
    entry: Entry,
    from_state: From,
    every: Every,
    jitter: Jitter,
    follow_up: FollowUp,
    dropout_rate: DropoutRate,
    coarsen: Coarsen,
    missing: Missing,
    covariates: Covariates,
    unit_size: UnitSize,
) -> dict[str, Any]:
    times = None if entry is None else numbers(entry, "--entry")
    given = {
        "subjects": subjects,
        "entry": times[0] if times and len(times) == 1 else times,
        "from_state": from_option(from_state),
        "every": every,
        "jitter": jitter,
        "follow_up": follow_up,
        "dropout_rate": dropout_rate,
        "unit_size": unit_size,
        "coarsen": shares(coarsen, "--coarsen") or None,
        "missing": shares(missing, "--missing") or None,
        "covariates": {name: _description(text) for name, text in pairs(covariates, "--set").items()} or None,
    }
    return {key: value for key, value in given.items() if value is not None}


def _description(text: str) -> Any:
    if "(" in text or "," not in text:
        return text
    items = text.split(",")
    return shares([item.replace(":", "=") for item in items], "--set") if ":" in text else items
