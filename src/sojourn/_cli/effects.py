"""The options that describe a treatment and a population, which project and trial share."""

import re
from itertools import product
from pathlib import Path
from typing import Annotated, Any

import typer

import sojourn
from sojourn._cli.common import items_of, numbers, pairs, shares
from sojourn._errors import InputError

Multipliers = Annotated[
    list[str] | None, typer.Option("--effect", metavar='"A -> B=0.8"', help="A multiplier. Repeat for more.")
]
Delays = Annotated[
    list[str] | None, typer.Option("--delay", metavar='"A -> B=2"', help="No such move for these years.")
]
Start = Annotated[float | None, typer.Option("--effect-start", metavar="T", help="The age when the effects start.")]
Duration = Annotated[float | None, typer.Option("--effect-duration", help="How many years they last.")]
HalfLife = Annotated[float | None, typer.Option("--half-life", help="The years in which they wane by half.")]
Profile = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="x=v", help="A covariate's value; x=a,b averages, and x=a=0.7,b=0.3 by those shares."
    ),
]
Cohort = Annotated[Path | None, typer.Option(metavar="FILE", help="Average over these people.")]
Draws = Annotated[int | None, typer.Option(help="Parameter draws for the intervals; by default 1,000.")]


def treatments(
    multipliers: Multipliers, delays: Delays, start: Start, duration: Duration, half_life: HalfLife
) -> list[list["sojourn.Effect"]]:
    """One treatment, or one for each combination where a multiplier or a delay is a list."""
    timing = {"start": start, "duration": duration, "half_life": half_life}
    choices = [
        [sojourn.Effect(name, **{key: value}, **timing) for value in numbers(text, option)]  # type: ignore[arg-type]
        for key, option, items in (("multiplier", "--effect", multipliers), ("delay", "--delay", delays))
        for name, text in pairs(items, option).items()
    ]
    if not choices and any(value is not None for value in timing.values()):
        raise InputError("The timing of an effect needs an --effect or a --delay.")
    return [list(effects) for effects in product(*choices)]


def population(profile: Profile) -> dict[str, Any]:
    return {name: _values(items_of(text)) if "," in text else text for name, text in pairs(profile, "--set").items()}


def _values(items: list[str]) -> list[str] | dict[str, float]:
    """Levels such as ">=65" and "<=64" are not shares."""
    with_shares = all(re.fullmatch(r".*[^<>=]=\s*(0?\.\d+|[01](\.0*)?|[\d.]+e-\d+)", item) for item in items)
    return shares(items, "x=a=0.7,b=0.3") if with_shares else items
