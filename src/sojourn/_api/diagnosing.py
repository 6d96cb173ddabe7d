"""Describing a cohort, and judging fits to it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from sojourn._api.fit_result import Fit
from sojourn._api.loading import ModelSource, open_fit, open_model
from sojourn._data.attendance import with_living_stages
from sojourn._data.opening import read_for
from sojourn._data.read_visits import counted, read_visits
from sojourn._data.visits import Visits
from sojourn._describe import description
from sojourn._describe.cox import cox_regression
from sojourn._describe.cross_section import first_visit_shares
from sojourn._diagnose import goodness_of_fit
from sojourn._diagnose.assessment import Assessment
from sojourn._diagnose.influence import influence_table
from sojourn._errors import InputError, warn, whole_number
from sojourn._files import FilePath
from sojourn._inference.fitted_data import fitted_likelihood
from sojourn._inference.intervals import tails
from sojourn._inference.preconditions import caution_for_arms, require_converged
from sojourn._model.death import dead_states
from sojourn._model.spec import Model, frailty_column, states_named, time_scale_of
from sojourn._parallel import Runner
from sojourn._parallel.executors import Workers
from sojourn._parallel.threads import with_own_threads
from sojourn._predict.population import States
from sojourn._progress import progress_line
from sojourn._tables.read import DataSource
from sojourn._types import one_or_several


def _visits_with(model: Model, data: DataSource, columns: Iterable[str]) -> Visits:
    """Visits whose table also has some columns that the model does not use. Only counts are applied as weights."""
    visits = read_visits(model, read_for(model, data, columns))
    visits = counted(model, visits)
    for note in visits.notes:
        warn(note)
    if (visits.weight != 1).any():
        warn("These figures do not use the weights.")
    if column := model.data.cluster or frailty_column(model):
        warn(f'Any tests and intervals here take the subjects of one "{column}" to be independent.')
    return visits


def describe(model: ModelSource, data: DataSource, columns: str | Iterable[str] = ()) -> description.Description:
    """The table of visit pairs, and characteristics at the first visit by starting state.

    The characteristics are the time, the model's covariates and markers, and any further `columns`. Each state is
    compared with the first, by Welch's test for a mean, and by Pearson's or (for small counts) Fisher's for a share.
    """
    opened = open_model(model)
    columns = one_or_several(columns)
    visits = _visits_with(opened, data, columns)
    return description.describe(opened, visits, {name: visits.table.covariate(name) for name in columns})


@with_own_threads
def assess(
    fit: Fit | FilePath,
    data: DataSource,
    replicates: int | None = None,
    *,
    at: Iterable[float] | None = None,
    level: float = 0.95,
    seed: int = 0,
    workers: Workers = 1,
    progress: bool = True,
) -> Assessment:
    """Test the fit and say where it fails; compare prevalence and survival with replicas simulated from it.

    `replicates` is 199 by default, and the test does not depend on it. `workers` is as in `fit`. `at` gives the times
    for survival, and for the shares of people where every change has its exact time.
    """
    whole_number("seed", seed, 0)
    if replicates is not None:
        whole_number("replicates", replicates, 1, 100_000)
    tails(level)
    opened = open_fit(fit)
    require_converged(opened)
    if opened.record.uncertainty == "prior":
        raise InputError("The prior alone was not fitted to the outcomes. Look at its predictive distribution instead.")
    likelihood = fitted_likelihood(opened, read_visits(opened.model, data))
    caution_for_arms(opened)
    times = None if at is None else np.unique(_numbers(at, "at"))
    misfit = goodness_of_fit.find_misfit(opened, likelihood, seed)
    with progress_line(progress) as report:
        runner = Runner(workers, None, report)
        return goodness_of_fit.assess(opened, likelihood, misfit, times, replicates, seed, level, runner)


@with_own_threads
def influence(fit: Fit | FilePath, data: DataSource) -> pd.DataFrame:
    """How far the estimates would move without each subject, most influential first.

    `influence` is the squared distance in standard errors, over all parameters. `parameter` is the one that would
    move most, and `change` is by how many of its standard errors. These are first-order, and understate a large change.
    Subjects who share a frailty are left out together, and the first column is then `unit`.
    """
    opened = open_fit(fit)
    visits = read_visits(opened.model, data)
    require_converged(opened)
    caution_for_arms(opened)
    return influence_table(opened, fitted_likelihood(opened, visits))


def cross_section(
    model: ModelSource,
    data: DataSource,
    *,
    among: States | None = None,
    knots: Iterable[float] | None = None,
    at: Iterable[float] | None = None,
) -> pd.DataFrame:
    """The share in each state by time, from first visits alone: a multinomial logit on a restricted cubic spline.

    It uses the first rows that record one state `among` some, by default the living. The `knots` are by default
    four quantiles of their times, and `at` their range. The result has `time`, `state` and `estimate`.
    Where age is an advancing column, it takes the place of the time.
    """
    opened = open_model(model)
    visits = _visits_with(opened, data, ())
    opened = with_living_stages(opened, visits)
    within = ~dead_states(opened) if among is None else states_named(opened, among)
    times, cuts = (None if own is None else _numbers(own, name) for name, own in (("at", at), ("knots", knots)))
    return first_visit_shares(opened, visits, within, None if cuts is None else cuts.tolist(), times)


def _numbers(values: Any, name: str) -> Any:
    try:
        found = np.array(list(values), float)
        if np.isfinite(found).all() and found.ndim == 1:
            return found
    except (TypeError, ValueError):
        pass
    raise InputError(f'"{name}" must be a list of finite numbers, but is {values!r}.')


def cox(
    model: ModelSource,
    data: DataSource,
    *,
    endpoint: States,
    indicator: str,
    covariates: str | Iterable[str] = (),
    level: float = 0.95,
) -> pd.DataFrame:
    """Hazard ratios from a Cox model on the time scale of the data, with delayed entry and Efron's rule for ties.

    The event is the first row that records the `endpoint`. Others are censored at the last row that shows
    them at risk, which a death does not. The `indicator` is a column of 0 and 1, such as "was imaged at this visit",
    and holds from a subject's first 1 on. `covariates` come from the row that starts each interval,
    but those that advance in the model advance here too.
    """
    tails(level)
    opened = open_model(model)
    covariates = one_or_several(covariates)
    visits = _visits_with(opened, data, [indicator, *covariates])
    if opened.data.time in covariates:
        raise InputError(f'"{opened.data.time}" is the time scale, so the model allows for it already. Leave it out.')
    # On a common time scale, an advancing column differs between subjects only by its value at time 0.
    scale = time_scale_of(opened)
    columns = scale.moved(visits.frame(scale), 0.0)
    others = {
        name: columns[name].array if name in visits.columns else visits.table.covariate(name)[visits.position]
        for name in covariates
    }
    marked = visits.table.flags(indicator)[visits.position] == 1
    return cox_regression(
        with_living_stages(opened, visits), visits, states_named(opened, endpoint), indicator, marked, others, level
    )
