"""Round values that are typical of a cohort, for a page to make its predictions at."""

import math
from typing import Any

import numpy as np

from sojourn._data.visits import Visits
from sojourn._model.owners import covariates_of
from sojourn._model.spec import Model
from sojourn._types import Floats


def typical_profile(model: Model, visits: Visits) -> dict[str, Any]:
    """Each covariate's commonest or median value at the first visit."""
    profile = dict[str, Any]()
    for name in covariates_of(model):
        values = visits.columns[name][visits.first]
        if values.dtype.kind != "f" or values.nunique() <= 12:
            profile[name] = values.mode().tolist()[0]
        else:
            profile[name] = _rounded(values.to_numpy(), float(values.median()))
    return profile


def typical_time(visits: Visits) -> float:
    return _rounded(visits.time, float(np.median(visits.time)))


def typical_follow_up(visits: Visits) -> tuple[float, float]:
    """From an early entry to nearly the end of the data."""
    start = _rounded(visits.time, float(np.quantile(visits.time[visits.first], 0.25)))
    end = _rounded(visits.time, float(np.quantile(visits.time, 0.98)))
    return start, max(end, start + np.ptp(visits.time) / 10)


def typical_starts(visits: Visits) -> list[float]:
    """The usual start, and up to two later ones, a round step apart."""
    start, end = typical_follow_up(visits)
    step = float(f"{(end - start) / 4:.1g}")
    return [start + step * own for own in range(3)]


def _rounded(values: Floats, value: float) -> float:
    """To about a twentieth of the values' range, and within it."""
    digits = -math.floor(math.log10((np.ptp(values) or 1.0) / 10))
    return float(np.clip(round(value, digits), values.min(), values.max())) + 0.0
