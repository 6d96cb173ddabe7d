"""Projections."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._api.averaging import averaged_population
from sojourn._api.loading import ModelSource
from sojourn._errors import InputError, warn
from sojourn._plan.cohort_course import project_cohort
from sojourn._plan.design import between
from sojourn._plan.projection import Projection
from sojourn._plan.valuation import Valuation
from sojourn._predict.effects import Effects, arm_of
from sojourn._predict.follow_ups import discount_rate
from sojourn._predict.initial_distribution import FromState
from sojourn._tables.read import DataSource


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
        profile: A value for each covariate; or a list, or a mapping to shares, to average over. The sexes are
            averaged if none is given.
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
    population = replace(averaged_population(fit, profile, cohort, stay, draws, seed, level), half_cycle=half_cycle)
    arm = arm_of(effect, population.graph)
    result = project_cohort(population, from_state, population.start(start), float(years), arm, valuation)
    control, treated = (side.table()["estimate"] for side in (result.control, result.treated))
    if arm and np.allclose(control, treated, rtol=1e-9, atol=0, equal_nan=True):
        warn("The effect changes nothing here: nobody is exposed to its transitions while it lasts.")
    return result
