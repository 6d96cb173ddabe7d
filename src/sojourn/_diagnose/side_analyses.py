"""Two analyses that rest on other assumptions than a multi-state model's, after Jack and others (2016)."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._diagnose.pairs import record_names
from sojourn._errors import InputError, count, listing, warn
from sojourn._estimate.intervals import half_width, two_sided_p
from sojourn._model.death import dead_states
from sojourn._model.evaluate import restricted_cubic_spline
from sojourn._model.spec import Model, graph_of, time_scale_of
from sojourn._types import Bools, Floats

_KNOT_QUANTILES = [0.05, 0.35, 0.65, 0.95]  # Harrell's, for four knots.


def cross_section(
    model: Model, visits: Visits, among: Bools, knots: list[float] | None, at: Floats | None
) -> pd.DataFrame:
    """A multinomial logit of the state at the first visit on a spline of time, or of an age that advances beside it."""
    from statsmodels.discrete.discrete_model import MNLogit

    ages = visits.frame(scale := time_scale_of(model))[scale.age].to_numpy()
    # Where no first row records a single state, codes for several are what there is to see.
    rows = visits.first & ~(visits.recorded @ ~among) & ~visits.recorded.all(axis=1)
    if (single := rows & (visits.recorded.sum(axis=1) == 1)).any():
        rows = single
    state, time = record_names(model, visits)[np.flatnonzero(rows)].remove_unused_categories(), ages[rows]
    if len(state.categories) < 2 or len(np.unique(time)) < 5:
        raise InputError("A cross-section needs first visits in at least two states, and at five or more times.")
    knots = np.unique(np.quantile(time, _KNOT_QUANTILES)).tolist() if knots is None else knots
    if len(knots) < 3 or knots != sorted(set(knots)):
        raise InputError(f"A spline needs three or more knots in rising order, but has {knots}.")
    at = np.linspace(time.min(), time.max(), 41) if at is None else at
    basis = np.column_stack(list(restricted_cubic_spline(np.concatenate([time, at]), knots).values()))
    design = np.linalg.qr(np.column_stack([np.ones(len(basis)), basis]))[0] * np.sqrt(len(basis))
    if np.linalg.matrix_rank(design[: len(time)]) < len(knots):
        raise InputError(
            f"The knots {knots} lie too far outside the first visits, from {time.min():g} to {time.max():g}."
        )
    with warnings.catch_warnings(action="ignore"):
        regression = MNLogit(state.codes, design[: len(time)])
        found = regression.fit(method="bfgs", maxiter=5000, gtol=1e-9, disp=False, skip_hessian=True)
    if not np.abs(regression.score(found.params.ravel("F"))).max() < 1e-4 * len(time):
        raise InputError("The multinomial fit did not converge. Use fewer knots, or fewer states.")
    grid = pd.MultiIndex.from_product([at, state.categories], names=["time", "state"]).to_frame(index=False)
    return grid.assign(estimate=found.predict(design[len(time) :]).ravel())


def cox(
    model: Model, visits: Visits, endpoint: Bools, name: str, marked: Bools, others: Mapping[str, Any], level: float
) -> pd.DataFrame:
    """Follow-up runs from the first row to the first that records the endpoint, or else to the last that rules it out.

    The indicator is 1 from a subject's first `marked` row on.
    """
    from statsmodels.duration.hazard_regression import PHReg

    event = ~(visits.recorded @ ~endpoint)
    free = ~(visits.recorded @ endpoint) & (visits.recorded @ _at_risk(model, endpoint))
    frame = pd.DataFrame({"event": event, "end": visits.time, "marked": marked})
    by_subject = frame.groupby(visits.subject)
    frame = frame.assign(seen=by_subject["event"].cumsum() - event, marked=by_subject["marked"].cummax())
    terms = pd.concat([frame["marked"].rename(name), pd.DataFrame(others, index=frame.index)], axis=1)
    kept = np.flatnonzero((event | free) & (frame["seen"] == 0))
    pairs = (np.diff(visits.subject[kept]) == 0) & (np.diff(visits.time[kept]) > 0)
    # An event at the time of a visit belongs to the interval that ends there.
    same = (np.diff(visits.subject[kept]) == 0) & (np.diff(visits.time[kept]) == 0)
    event[kept[:-1][same]] |= event[kept[1:][same]]
    start, end = kept[:-1][pairs], kept[1:][pairs]
    if (missing := terms.iloc[start].isna().any(axis=1).to_numpy()).any():
        warn(f"Left out {count(int(missing.sum()), 'interval')} with a missing covariate.")
        start, end = start[~missing], end[~missing]
    terms = terms.iloc[start]
    if len(constant := terms.columns[terms.nunique() < 2]) or not event[end].any():
        raise InputError(f"{listing(constant)} does not vary." if event[end].any() else "Nobody reaches the endpoint.")
    used = {str(key): own.cat.remove_unused_categories() for key, own in terms.select_dtypes("category").items()}
    design = pd.get_dummies(terms.assign(**used), prefix_sep=": ", drop_first=True).astype(float)
    scale = design.std().to_numpy()
    # Ranks keep the order of the times, and let entry fall just after an event at the same time, as in R.
    entry, exit_ = np.unique(visits.time[np.concatenate([start, end])], return_inverse=True)[1].reshape(2, -1)
    entry, exit_, happened, matrix = _merged(visits.subject[start], entry, exit_, event[end], design.to_numpy() / scale)
    try:
        with warnings.catch_warnings(action="ignore"):
            found = PHReg(exit_, matrix - matrix.mean(axis=0), happened, entry + 0.5, ties="efron").fit()
        log, error = np.asarray(found.params), np.asarray(found.bse)
    except np.linalg.LinAlgError:
        log = error = np.full(len(scale), np.nan)
    if not (error < 10).all():
        raise InputError("The Cox model has no finite estimate: a group has no events, or a term repeats others.")
    log, error, width = log / scale, error / scale, half_width(level)
    ratios = {"estimate": np.exp(log), "lower": np.exp(log - width * error), "upper": np.exp(log + width * error)}
    counts = {"subjects": len(np.unique(visits.subject[start])), "events": int(happened.sum())}
    return pd.DataFrame({"term": design.columns, **ratios, "p": list(map(two_sided_p, log / error)), **counts})


def _at_risk(model: Model, endpoint: Bools) -> Bools:
    """The states whose rows show time at risk. Someone first seen beyond the endpoint would be a missed event."""
    graph, dead = graph_of(model), dead_states(model)
    before = ~graph.reach[endpoint].any(axis=0) | graph.mask(model.states[0])
    for _ in model.states:
        before[graph.target[(before & ~endpoint)[graph.source]]] = True
    if (beyond := ~before & ~endpoint & ~dead & ~endpoint[0]).any():
        raise InputError(
            f"Someone in {graph.describe(beyond)} has passed through {graph.describe(endpoint)}, perhaps unseen. "
            "Add those states to the endpoint."
        )
    return np.asarray(graph.reach[:, endpoint].any(axis=1) | (dead & (endpoint & dead).any()))


def _merged(subject: Any, entry: Any, end: Any, event: Bools, matrix: Floats) -> tuple[Any, Any, Any, Floats]:
    """Join a subject's adjacent intervals that have the same covariates."""
    opens = np.append(True, (np.diff(subject) != 0) | (entry[1:] != end[:-1]) | np.diff(matrix, axis=0).any(axis=1))
    closes = np.roll(opens, -1)
    return entry[opens], end[closes].astype(float), event[closes].astype(int), matrix[opens]
