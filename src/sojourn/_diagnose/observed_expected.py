"""Tables of what was observed beside what the replicas show. The data come first in each array, then the replicas."""

from typing import Any

import numpy as np
import pandas as pd

from sojourn._diagnose.row_pairs import RowPairs
from sojourn._diagnose.tallies import Tallies
from sojourn._inference.intervals import tails
from sojourn._model.death import dead_states
from sojourn._model.spec import Model, frailty_column
from sojourn._types import Floats


def survival_table(tallies: Tallies, pairs: RowPairs, survival: Floats, level: float) -> pd.DataFrame:
    times = tallies.survival_times
    at_risk = np.where(times == tallies.start, pairs.at_risk_after(times), pairs.at_risk(times))
    return pd.DataFrame({"time": times, "at_risk": at_risk.round().astype(int), **_beside(survival, level)})


def shares_at_visits(tallies: Tallies, pairs: RowPairs, shares: Floats, level: float) -> pd.DataFrame:
    """Each period stands at the mean time of its visits."""
    seen = tallies.living(pairs)
    mean_time = pd.Series(pairs.time[seen]).groupby(tallies.period(pairs)[seen]).mean()
    times = np.array(mean_time.reindex(range(shares.shape[1])), dtype=float)
    return _by_time_and_state(shares, times, tallies.names, level)


def shares_among_people(
    model: Model, tallies: Tallies, pairs: RowPairs, occupancy: Floats, level: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """From Aalen and Johansen's estimates: (prevalence among the living, occupancy)"""
    times, names = tallies.occupancy_times, tallies.names
    occupancy = occupancy.reshape(len(occupancy), len(times), -1)
    errors = pairs.stays(names).standard_errors(tallies.start, times)
    if frailty_column(model):  # They take subjects to be independent. The bands do not.
        errors = np.full_like(errors, np.nan)
    alive = ~np.isin(np.arange(len(names)), pairs.record[pairs.dead])
    alive[: len(model.states)] &= ~dead_states(model)
    living = occupancy * alive
    with np.errstate(invalid="ignore"):
        prevalence = living / living.sum(axis=2, keepdims=True)
    return (
        _by_time_and_state(prevalence, times, names, level),
        _by_time_and_state(occupancy, times, names, level, se=errors.ravel()),
    )


def _by_time_and_state(shares: Floats, times: Floats, names: list[str], level: float, **more: Floats) -> pd.DataFrame:
    """From [the data and then the replicas, times, names], for the records that occur."""
    grid = pd.MultiIndex.from_product([times, names], names=["time", "state"]).to_frame(index=False)
    table = grid.assign(**_beside(shares.reshape(len(shares), -1), level), **more)
    return table[np.tile((shares > 0).any(axis=(0, 1)), len(times))].reset_index(drop=True)


def _beside(figures: Floats, level: float) -> dict[str, Any]:
    """From [the data and then the replicas, shares]. Too few to show a tail give Student's interval for one more."""
    from scipy.special import stdtrit

    replicas = pd.DataFrame(figures[1:])
    mean, number = replicas.mean().to_numpy(), replicas.count().to_numpy()
    spread = replicas.std().to_numpy() * np.sqrt(1 + 1 / number.clip(1))
    enough = (number + 1) * min(tails(level)) > 1 - 1e-9
    lower, upper = ((mean + stdtrit(number - 1, tail) * spread).clip(0, 1) for tail in tails(level))
    if enough.any():  # One more replica would fall below the k-th of n with a chance of k / (n + 1).
        lower[enough], upper[enough] = np.nanquantile(figures[1:, enough], tails(level), axis=0, method="weibull")
    return {"observed": figures[0], "expected": mean, "lower": lower, "upper": upper}
