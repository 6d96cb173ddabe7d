"""A Cox model with delayed entry and an indicator that changes over time, after Jack and others (2016)."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._errors import InputError, count, listing, warn
from sojourn._inference.intervals import half_width, two_sided_p
from sojourn._model.death import dead_states
from sojourn._model.spec import Model, graph_of
from sojourn._types import Bools, Floats


def cox_regression(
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
    missing = terms.iloc[start].isna().any(axis=1).to_numpy()
    if missing.any():
        warn(f"Left out {count(int(missing.sum()), 'interval')} with a missing covariate.")
        start, end = start[~missing], end[~missing]
    terms = terms.iloc[start]
    constant = terms.columns[terms.nunique() < 2]
    if len(constant) or not event[end].any():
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
    log = log / scale
    error = error / scale
    width = half_width(level)
    ratios = {"estimate": np.exp(log), "lower": np.exp(log - width * error), "upper": np.exp(log + width * error)}
    counts = {"subjects": len(np.unique(visits.subject[start])), "events": int(happened.sum())}
    return pd.DataFrame({"term": design.columns, **ratios, "p": list(map(two_sided_p, log / error)), **counts})


def _at_risk(model: Model, endpoint: Bools) -> Bools:
    """The states whose rows show time at risk. Someone first seen beyond the endpoint would be a missed event."""
    graph, dead = graph_of(model), dead_states(model)
    before = ~graph.reach[endpoint].any(axis=0) | graph.mask(model.states[0])
    for _ in model.states:
        before[graph.target[(before & ~endpoint)[graph.source]]] = True
    beyond = ~before & ~endpoint & ~dead & ~endpoint[0]
    if beyond.any():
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
