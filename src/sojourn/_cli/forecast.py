"""sojourn forecast"""

from pathlib import Path
from typing import Annotated

import typer

import sojourn
from sojourn._cli import effects
from sojourn._cli.common import (
    FitArgument,
    FromOption,
    JsonOption,
    LevelOption,
    OutOption,
    SeedOption,
    StayOption,
    emit_table,
    footnote_of,
    from_option,
    items_of,
    numbers,
    say,
    say_description,
    stay_option,
)
from sojourn._errors import InputError
from sojourn._files import check_writable


def forecast(
    fit: FitArgument,
    population: Annotated[Path, typer.Option(metavar="FILE", help="With year, sex, age and population.")],
    start: Annotated[float | None, typer.Option(metavar="T", help="The age from which all are followed.")] = None,
    from_state: FromOption = None,
    by: Annotated[list[str] | None, typer.Option(metavar="sex,age", help="Count by these too.")] = None,
    ages: Annotated[str | None, typer.Option(metavar="65,75,85", help="Count in bands from these ages.")] = None,
    states: Annotated[list[str] | None, typer.Option("--state", metavar="S", help="Repeat for a set.")] = None,
    multipliers: effects.Multipliers = None,
    delays: effects.Delays = None,
    begins: Annotated[float | None, typer.Option(metavar="YEAR", help="When the intervention begins.")] = None,
    reach: Annotated[float, typer.Option(help="The share of people that it reaches.")] = 1.0,
    effect_start: effects.Start = None,
    effect_duration: effects.Duration = None,
    half_life: effects.HalfLife = None,
    profile: effects.Profile = None,
    stay: StayOption = None,
    age_offset: Annotated[float, typer.Option(help="Those aged 70 are taken to be this much over 70.")] = 0.5,
    half_cycle: Annotated[bool, typer.Option("--half-cycle", help="Interpolate between cycles.")] = False,
    out: OutOption = None,
    draws: effects.Draws = None,
    seed: SeedOption = 0,
    level: LevelOption = 0.95,
    as_json: JsonOption = False,
) -> None:
    """How many people will be in each state?"""
    check_writable(out, inputs=[fit, population])
    effect, *more = effects.treatments(multipliers, delays, effect_start, effect_duration, half_life)
    if more:
        raise InputError("A forecast takes one value for each effect.")
    result = sojourn.forecast(
        fit,
        effect,
        population=population,
        start=start,
        from_state=from_option(from_state),
        begins=begins,
        reach=reach,
        by=[name for text in by or () for name in items_of(text)],
        ages=None if ages is None else numbers(ages, "--ages"),
        states=states or None,
        profile=effects.population(profile),
        stay=stay_option(stay),
        age_offset=age_offset,
        half_cycle=half_cycle,
        draws=draws,
        seed=seed,
        level=level,
    )
    say_description(fit)
    if out or as_json:
        say(footnote_of(result))
    emit_table(result.table(), out, as_json, None if out or as_json else repr(result), result)
