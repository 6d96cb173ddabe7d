"""sojourn project"""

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
    say,
    say_description,
    shares,
    stay_option,
)
from sojourn._errors import InputError
from sojourn._files import check_writable


def project(
    fit: FitArgument,
    years: Annotated[float, typer.Option(metavar="N", help="The horizon.")],
    start: Annotated[float | None, typer.Option(metavar="T", help="The time at the start.")] = None,
    from_state: FromOption = None,
    stay: StayOption = None,
    multipliers: effects.Multipliers = None,
    delays: effects.Delays = None,
    effect_start: effects.Start = None,
    effect_duration: effects.Duration = None,
    half_life: effects.HalfLife = None,
    profile: effects.Profile = None,
    cohort: effects.Cohort = None,
    costs: Annotated[list[str] | None, typer.Option("--cost", metavar="S=X", help="For a year in a state.")] = None,
    utilities: Annotated[list[str] | None, typer.Option("--utility", metavar="S=X", help="Likewise.")] = None,
    discount: Annotated[float, typer.Option(help="For costs and utilities, as 0.03.")] = 0.0,
    half_cycle: Annotated[bool, typer.Option("--half-cycle", help="Take moves to happen mid-cycle.")] = False,
    trace: Annotated[bool, typer.Option("--trace", help="Give the figures year by year.")] = False,
    out: OutOption = None,
    draws: effects.Draws = None,
    seed: SeedOption = 0,
    level: LevelOption = 0.95,
    as_json: JsonOption = False,
) -> None:
    """Follow a cohort, with and without a treatment."""
    check_writable(out, inputs=[fit, cohort])
    effect, *more = effects.treatments(multipliers, delays, effect_start, effect_duration, half_life)
    if more:
        raise InputError("A projection takes one value for each effect.")
    result = sojourn.project(
        fit,
        effect,
        years=years,
        start=start,
        from_state=from_option(from_state),
        profile=effects.population(profile),
        cohort=cohort,
        stay=stay_option(stay),
        costs=shares(costs, "--cost"),
        utilities=shares(utilities, "--utility"),
        discount=discount,
        half_cycle=half_cycle,
        draws=draws,
        seed=seed,
        level=level,
    )
    say_description(fit)
    if trace or out or as_json:
        say(footnote_of(result if trace else result.control))
    emit_table(result.trace() if trace else result.table(), out, as_json, *(() if trace else (repr(result), result)))
