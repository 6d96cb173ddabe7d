"""Projections and trials."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from sojourn._api.loading import ModelSource, open_model, open_source
from sojourn._api.predicting import population_for
from sojourn._errors import InputError, warn, whole_number
from sojourn._model.owners import covariates_of
from sojourn._model.spec import Model, states_named, time_scale_of
from sojourn._plan.cohort_course import project_cohort
from sojourn._plan.enrolment import Ages, Enrolment, age_shares
from sojourn._plan.projection import Projection
from sojourn._plan.sizes import Comparison, between
from sojourn._plan.trial import Designs, plan_trials
from sojourn._plan.valuation import Valuation
from sojourn._predict.effects import Effects, arm_of
from sojourn._predict.follow_ups import discount_rate
from sojourn._predict.initial_distribution import FromState
from sojourn._predict.population import Population, States
from sojourn._predict.profiles import Profiles, read_profiles
from sojourn._saved.fitted import Fitted, model_of
from sojourn._tables.read import DataSource

_MOST_DESIGNS = 1_000_000


def _sexes(opened: Model | Fitted) -> dict[str, list[str]]:
    """The column that holds sex, and its two values, if the model has one."""
    model = open_model(opened)
    levels = opened.record.encoding.levels if isinstance(opened, Fitted) else model.levels
    table = model.life_table
    found = dict[str, list[str]]()
    for name in covariates_of(model):
        if table and table.sex == name:
            found[name] = list(table.codes or levels.get(name) or table.hazards or ())
        elif name.casefold() in ("sex", "gender", "male", "female"):
            binary = isinstance(opened, Fitted) and opened.record.data.ranges.get(name) == (0, 1)
            found[name] = ["0", "1"] if binary else list(levels.get(name, ()))
    return {name: values for name, values in found.items() if len(values) == 2 and len(found) == 1}


def _averaged_population(
    fit: ModelSource | Fitted,
    profile: Mapping[str, Any] | None,
    cohort: DataSource | None,
    stay: float | str | None,
    draws: int | None,
    seed: int,
    level: float,
) -> Population:
    """A setting that averages over the cohort, over each list in the profile, and over the sexes if none is given."""
    opened = open_source(fit)
    given = dict(profile or {})
    several = {
        name: list(given.pop(name)) for name, own in list(given.items()) if isinstance(own, list | tuple) and own
    }
    raw = read_profiles(model_of(opened), given | {name: own[0] for name, own in several.items()}, cohort, True)
    several |= {name: values for name, values in _sexes(opened).items() if name not in raw.frame}
    mixes = [raw.frame.assign(**dict(zip(several, values, strict=True))) for values in product(*several.values())]
    weight = np.tile(np.ones(len(raw.frame)) if raw.weight is None else raw.weight, len(mixes))
    return population_for(opened, Profiles(pd.concat(mixes, ignore_index=True), weight), draws, seed, level, stay)


def project(
    fit: ModelSource,
    effect: Effects | None = None,
    *,
    years: float,
    start: float | None = None,
    from_state: FromState = None,
    profile: Mapping[str, Any] | None = None,
    cohort: DataSource | None = None,
    stay: float | str | None = None,
    costs: Mapping[str, float] | None = None,
    utilities: Mapping[str, float] | None = None,
    discount: float = 0.0,
    half_cycle: bool = False,
    draws: int | None = None,
    seed: int = 0,
    level: float = 0.95,
) -> Projection:
    """Follow a cohort for some years, with and without a treatment.

    Args:
        fit: A fit, a model with values, the path of either, or a bundled model's name.
        effect: An `Effect`, a list of them, or a mapping from transitions to multipliers.
        years: The horizon.
        start: The time at the start, in the model's unit. Where age is an advancing column, set it in `profile`.
        from_state: A state, shares of states, or (with [initial]) a set or nothing.
        profile: A value for each covariate, or a list to average over. The sexes are averaged if none is given.
        cohort: People to average over.
        costs: For each year in each living state, and in any side outcome.
        utilities: Likewise. A side outcome's is added to the state's.
        discount: For costs and utilities only: year `t` counts (1 + discount) ** -t.
        half_cycle: In a model with cycles, take moves to happen midway, not at the start of their cycle.
        draws: As in `predict`, and so are `stay`, `seed` and `level`.
    """
    between("years", years, 0, np.inf)
    valuation = Valuation(costs or {}, utilities or {}, discount_rate(discount))
    if discount and not (costs or utilities):
        raise InputError("The discount applies to costs and utilities, and there are none.")
    population = replace(_averaged_population(fit, profile, cohort, stay, draws, seed, level), half_cycle=half_cycle)
    arm = arm_of(effect, population.graph)
    result = project_cohort(population, from_state, population.start(start), float(years), arm, valuation)
    control, treated = (side.table()["estimate"] for side in (result.control, result.treated))
    if arm and np.allclose(control, treated, rtol=1e-9, atol=0, equal_nan=True):
        warn("The effect changes nothing here: nobody is exposed to its transitions while it lasts.")
    return result


def trial_grid(
    fit: ModelSource,
    effects: Iterable[Effects],
    *,
    endpoint: States,
    years: Iterable[float],
    ages: Iterable[Ages],
    from_state: FromState = None,
    start: float | None = None,
    power: float | None = None,
    n_per_arm: int | None = None,
    alpha: float = 0.05,
    ratio: float = 1.0,
    dropout: float = 0.0,
    prevalence: DataSource | None = None,
    profile: Mapping[str, Any] | None = None,
    cohort: DataSource | None = None,
    stay: float | str | None = None,
    draws: int | None = None,
    seed: int = 0,
    level: float = 0.95,
) -> pd.DataFrame:
    """`trial` for every combination of a list of effects, a list of durations and a list of age distributions."""
    if not all(isinstance(own, Iterable) and not isinstance(own, str | Mapping) for own in (effects, years, ages)):
        raise InputError("A grid takes a list of effects, a list of durations and a list of age distributions.")
    if power is not None and n_per_arm is not None:
        raise InputError("Give a power to find the size, or a size to find the power, not both.")
    comparison = Comparison(alpha, ratio, dropout)
    if n_per_arm is None:
        power = 0.8 if power is None else power
        between("power", power, alpha, 1)
    else:
        whole_number("n_per_arm", n_per_arm, 1, 10**12)
    years = list(years)
    for span in years:
        between("years", span, 0, np.inf)
    opened = open_source(fit)
    scale = time_scale_of(model_of(opened))
    if scale.age_advances and scale.age in (profile or {}):
        raise InputError(f'"ages" gives "{scale.age}" at enrolment, so it cannot also be set in the profile.')
    population = _averaged_population(opened, profile, cohort, stay, draws, seed, level)
    designs = Designs(
        [arm_of(effect, population.graph) for effect in effects], list(map(float, years)), list(map(age_shares, ages))
    )
    if not all(designs.arms):
        raise InputError("A trial needs an effect.")
    if not 0 < len(designs.arms) * len(years) * len(designs.ages) <= _MOST_DESIGNS:
        raise InputError(f"A grid must have from 1 to {_MOST_DESIGNS:,} designs.")
    enrolment = Enrolment.of(population, from_state, states_named(population.model, endpoint), prevalence, start)
    return plan_trials(enrolment, designs, comparison, power, n_per_arm)


def trial(
    fit: ModelSource, effect: Effects, *, endpoint: States, years: float, ages: Ages, **options: Any
) -> pd.DataFrame:
    """The size or the power of a prevention trial, as a frame of one row.

    Args:
        fit: A fit, a model with values, the path of either, or a bundled model's name.
        effect: An `Effect`, a list of them, or a mapping from transitions to multipliers.
        endpoint: The state, or the set, whose first entry is counted.
        years: The length of follow-up.
        ages: At enrolment: one, a list, a mapping to weights, or "young", "uniform" or "old".
        options: Any of those below.

    Options:
        from_state: The state to enrol from, shares of several, or a set. By default, everyone screened
            who is not at or beyond the endpoint.
        start: Where age is an advancing column, the time of enrolment. By default the origin, or 0.
        power: By default 0.8.
        n_per_arm: The size of the control arm, to find the power instead.
        alpha: Two-sided, by default 0.05.
        ratio: The number treated for each control.
        dropout: The share whose outcome will not be known.
        prevalence: The states of those who are screened, by age: a table, or "model" for the model's own.
            By default the model's [prevalence], or else its own.
        profile, cohort, stay, draws, seed, level: As in `project`.
    """
    return trial_grid(fit, [effect], endpoint=endpoint, years=[years], ages=[ages], **options)
