"""Describing a cohort, and judging fits to it."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sojourn._api.sources import ModelSource, open_fit, open_model
from sojourn._data.attendance import with_living_stages
from sojourn._data.histories import counted, read_visits
from sojourn._data.observation import while_followed
from sojourn._data.opening import read_for
from sojourn._data.read import DataSource
from sojourn._data.visits import Visits
from sojourn._diagnose import assessment, description, side_analyses
from sojourn._diagnose.influence import influence as influence_of
from sojourn._errors import InputError, warn, whole_number
from sojourn._estimate.fit import Fit
from sojourn._estimate.hypotheses import caution_for_weights, require_comparable, require_converged, sampling_design
from sojourn._estimate.intervals import tails
from sojourn._estimate.maximum import fitted_likelihood
from sojourn._files import FilePath
from sojourn._model.death import dead_states
from sojourn._model.spec import Model, states_named, time_scale_of
from sojourn._parallel import Runner, Workers
from sojourn._predict.setting import States
from sojourn._progress import progress_line


def _visits_with(model: Model, data: DataSource, columns: Iterable[str]) -> Visits:
    """Visits whose table also has some columns that the model does not use. Only counts are applied as weights."""
    visits = read_visits(model, read_for(model, data, columns))
    visits = counted(model, visits)
    for note in [*visits.notes, *["These figures do not use the weights."] * bool((visits.weight != 1).any())]:
        warn(note)
    return visits


def _names(columns: str | Iterable[str]) -> list[str]:
    return [columns] if isinstance(columns, str) else list(columns)


def describe(model: ModelSource, data: DataSource, columns: str | Iterable[str] = ()) -> description.Description:
    """The table of visit pairs, and characteristics at the first visit by starting state.

    The characteristics are the time, the model's covariates and markers, and any further `columns`. Each state is
    compared with the first, by Welch's test for a mean, and by Pearson's or (for small counts) Fisher's for a share.
    """
    visits = _visits_with(opened := open_model(model), data, columns := _names(columns))
    return description.describe(opened, visits, {name: visits.table.covariate(name) for name in columns})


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
) -> assessment.Assessment:
    """Compare the fitted data with replicas simulated from the fit: a test of fit, prevalence and survival.

    `replicates` is 199 by default, or more for a large model. `workers` is as in `fit`. `at` gives the times for
    survival, and for the shares of people where every change has its exact time.
    """
    whole_number("seed", seed, 0)
    if replicates is not None:
        whole_number("replicates", replicates, 1, 100_000)
    tails(level)
    require_converged(opened := open_fit(fit))
    if opened._record.uncertainty == "prior":
        raise InputError("The prior alone was not fitted to the outcomes. Look at its predictive distribution instead.")
    likelihood = fitted_likelihood(opened, read_visits(opened.model, data))
    visits = counted(opened.model, while_followed(opened.model, likelihood.visits))
    times = None if at is None else np.unique(_numbers(at, "at"))
    if opened._record.data.weights == "sampling" and np.ptp(visits.weight):
        warn(
            "The replicas keep each weight and draw the outcomes again, so p and the bands "
            "hold only if the weights do not depend on the outcomes."
        )
    elif (visits.weight != 1).any() and opened._record.data.weights != "sampling":
        warn(
            "The replicas take weights as sampling weights. If they count identical subjects, the test is too lenient: "
            'they must then be whole numbers, with weight_kind = "frequency" under [data].'
        )
    with progress_line(progress) as report:
        return assessment.assess(
            opened, visits, likelihood.timeline, times, replicates, seed, level, Runner(workers, None, report)
        )


def influence(fit: Fit | FilePath, data: DataSource) -> pd.DataFrame:
    """How far the estimates would move without each subject, most influential first.

    `influence` is the squared distance in standard errors, over all parameters. `parameter` is the one that would
    move most, and `change` is by how many of its standard errors. These are first-order, and understate a large change.
    """
    opened = open_fit(fit)
    return influence_of(opened, read_visits(opened.model, data))


def compare(fits: Mapping[str, Fit | FilePath]) -> pd.DataFrame:
    """Maximum-likelihood fits to the same data, by name, in order of AIC, with Akaike's weights."""
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError('A comparison needs two or more fits by name, as {"smaller": first, "larger": second}.')
    first, *others = opened = [open_fit(fit) for fit in fits.values()]
    for other in others:
        require_comparable(first, other)
    caution_for_weights(first, "AIC")
    for fit in opened:
        if fit._record.data.weights == "sampling":
            sampling_design(fit)  # A fit without it has no valid AIC.
    rows = [(fit._record.degrees_of_freedom, len(fit.undetermined), fit.minus2loglik, fit.aic) for fit in opened]
    table = pd.DataFrame(rows, pd.Index(fits, name="fit"), ["parameters", "undetermined", "minus2loglik", "aic"])
    behind = table["aic"] - table["aic"].min()
    table = table.assign(behind=behind, weight=np.exp(-behind / 2) / np.exp(-behind / 2).sum())
    return table.sort_values("aic", kind="stable").reset_index()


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
    visits = _visits_with(opened := open_model(model), data, ())
    opened = with_living_stages(opened, visits)
    within = ~dead_states(opened) if among is None else states_named(opened, among)
    times, cuts = (None if own is None else _numbers(own, name) for name, own in (("at", at), ("knots", knots)))
    return side_analyses.cross_section(opened, visits, within, None if cuts is None else cuts.tolist(), times)


def _numbers(values: Any, name: str) -> Any:
    try:
        if np.isfinite(found := np.array(list(values), float)).all() and found.ndim == 1:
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
    visits = _visits_with(opened := open_model(model), data, [indicator, *(covariates := _names(covariates))])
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
    return side_analyses.cox(
        with_living_stages(opened, visits), visits, states_named(opened, endpoint), indicator, marked, others, level
    )
