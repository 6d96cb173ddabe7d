"""sojourn planner"""

from typing import Annotated

import typer

import sojourn
from sojourn._cli import effects
from sojourn._cli import trial_options as options
from sojourn._cli.common import (
    FitArgument,
    FromOption,
    LevelOption,
    SeedOption,
    StayOption,
    from_option,
    numbers,
    say,
    shares,
    stay_option,
)
from sojourn._cli.report import PageOption


def planner(
    fit: FitArgument,
    endpoint: options.Endpoint,
    years: options.Years,
    ages: options.Ages,
    out: PageOption,
    from_state: FromOption = None,
    stay: StayOption = None,
    start: options.Start = None,
    multipliers: effects.Multipliers = None,
    delays: effects.Delays = None,
    effect_start: effects.Start = None,
    effect_duration: effects.Duration = None,
    half_life: effects.HalfLife = None,
    effect_sd: options.EffectSd = 0.0,
    stopping_rate: options.StoppingRate = 0.0,
    power: Annotated[float | None, typer.Option(help="By default 0.8.")] = None,
    alpha: options.Alpha = 0.05,
    ratio: options.Ratio = 1.0,
    visits_every: options.VisitsEvery = None,
    confirm: options.Confirm = 1,
    test: options.Test = "proportions",
    accrual: options.Accrual = 0.0,
    screening_rate: options.ScreeningRate = None,
    dropout: options.Dropout = 0.0,
    dropout_rate: options.DropoutRate = 0.0,
    rules: options.Rules = None,
    costs: options.Costs = None,
    prevalence: options.Prevalence = None,
    profile: effects.Profile = None,
    cohort: effects.Cohort = None,
    title: Annotated[str, typer.Option(help="Of the page.")] = "Trial planner",
    draws: effects.Draws = None,
    seed: SeedOption = 0,
    level: LevelOption = 0.95,
) -> None:
    """Write one offline page on which to explore a trial. A single value gets others around it."""
    sojourn.planner(
        fit,
        effects.treatments(multipliers, delays, effect_start, effect_duration, half_life),
        out,
        endpoint=endpoint,
        years=numbers(years, "--years"),
        ages=[options.ages_from(text) for text in ages],
        from_state=from_option(from_state),
        start=start,
        power=power,
        alpha=alpha,
        ratio=ratio,
        visits_every=options.gaps_from(visits_every),
        confirm=confirm,
        test=test,
        accrual=accrual,
        screening_rate=screening_rate,
        dropout=dropout,
        dropout_rate=dropout_rate,
        stopping_rate=stopping_rate,
        effect_sd=effect_sd,
        rules=options.rules_from(rules),
        costs=shares(costs, "--cost"),
        prevalence=prevalence,
        profile=effects.population(profile),
        cohort=cohort,
        stay=stay_option(stay),
        title=title,
        draws=draws,
        seed=seed,
        level=level,
    )
    say(f"Wrote {out}.")
