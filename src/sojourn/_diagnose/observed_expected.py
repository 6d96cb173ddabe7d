"""Tables of what was observed beside what the replicas show. The data come first in each array, then the replicas."""

from typing import Any

import numpy as np
import pandas as pd

from sojourn._diagnose.row_pairs import RowPairs
from sojourn._diagnose.tallies import Tallies
from sojourn._inference.intervals import tails
from sojourn._model.death import dead_states
from sojourn._model.spec import Model
from sojourn._types import Floats


def transition_table(names: list[str], cells: Floats, totals: Floats, residuals: Floats) -> pd.DataFrame:
    table = pd.MultiIndex.from_product([names, names], names=["from", "to"]).to_frame(index=False)
    overall = slice(len(table))  # The later cells divide the same pairs by time, gap and history.
    expected = totals[0] * cells[1:].sum(axis=0) / totals[1:].sum(axis=0).clip(1e-300)
    table = table.assign(observed=cells[0, overall], expected=expected[overall], z=residuals[0, overall])
    return table.iloc[np.flatnonzero(cells[:, overall].any(axis=0))].reset_index(drop=True)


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
    """From [the data and then the replicas, figures]"""
    replicas = pd.DataFrame(figures[1:])
    lower, upper = (replicas.quantile(tail).to_numpy() for tail in tails(level))
    return {"observed": figures[0], "expected": replicas.mean().to_numpy(), "lower": lower, "upper": upper}
