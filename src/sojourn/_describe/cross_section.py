"""Prevalence by age from first visits alone, after Jack and others (2016)."""

import warnings

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._describe.state_table import record_names
from sojourn._errors import InputError
from sojourn._model.evaluate import restricted_cubic_spline
from sojourn._model.spec import Model, time_scale_of
from sojourn._types import Bools, Floats

_KNOT_QUANTILES = [0.05, 0.35, 0.65, 0.95]  # Harrell's, for four knots.


def first_visit_shares(
    model: Model, visits: Visits, among: Bools, knots: list[float] | None, at: Floats | None
) -> pd.DataFrame:
    """A multinomial logit of the state at the first visit on a spline of time, or of an age that advances beside it."""
    from statsmodels.discrete.discrete_model import MNLogit

    scale = time_scale_of(model)
    ages = visits.frame(scale)[scale.age].to_numpy()
    # Where no first row records a single state, codes for several are what there is to see.
    rows = visits.first & ~(visits.recorded @ ~among) & ~visits.recorded.all(axis=1)
    single = rows & (visits.recorded.sum(axis=1) == 1)
    if single.any():
        rows = single
    state = record_names(model, visits)[np.flatnonzero(rows)].remove_unused_categories()
    time = ages[rows]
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
