"""Noticing covariates that run on with time, although the model holds them still."""

import numpy as np

from sojourn._data.visits import Visits
from sojourn._errors import listing
from sojourn._model.owners import covariates_of
from sojourn._model.spec import Model
from sojourn._model.time_scale import PER_YEAR, ROUNDED_AGE
from sojourn._types import Floats


def rising_columns(model: Model, visits: Visits) -> list[str]:
    """Covariates that keep pace with time in a model that does not say which columns advance."""
    if model.time.advancing is not None:
        return []
    first, last = np.flatnonzero(visits.first), np.flatnonzero(visits.last)
    elapsed = visits.time[last] - visits.time[first]
    found = []
    for name in covariates_of(model):
        if visits.columns[name].dtype.kind == "f":
            values = visits.columns[name].to_numpy()
            if _keeps_pace(values[last] - values[first], elapsed) and len(np.unique(values)) > 2:
                found.append(name)
    return found


def _keeps_pace(change: Floats, elapsed: Floats) -> bool:
    """Whether a column is a straight line in time, or in some unit of time rises by 1 a year but for rounding."""
    change, elapsed = change[elapsed > 0], elapsed[elapsed > 0]
    if not change.any():
        return False
    pace = change / elapsed
    if np.mean(np.abs(pace - np.median(pace)) < 0.05 * np.abs(np.median(pace))) > 0.5 and np.ptp(elapsed):
        return True
    for per_year in PER_YEAR.values():
        telling = elapsed / per_year > ROUNDED_AGE  # Over less, a rounded age need not change at all.
        if telling.mean() > 0.25:
            rise = change[telling]
            years = elapsed[telling] / per_year
            near = np.abs(rise - years) < ROUNDED_AGE + years / 5
            if 0.7 < rise.sum() / years.sum() < 1.2 and near.mean() > 0.75 and (rise > 0).mean() > 0.9:
                return True
    return False


def advancing_advice(rising: list[str]) -> str:
    line = f"advancing = [{listing(rising)}]"
    return f"To let it run on, give it in years and add {line} under [time]; to hold it on purpose, add advancing = []."
