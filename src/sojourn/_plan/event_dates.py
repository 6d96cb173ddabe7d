"""The date by which a trial that goes on can expect a number of events."""

import numpy as np

from sojourn._errors import InputError
from sojourn._inference.intervals import tails
from sojourn._plan.design import named
from sojourn._plan.observed_endpoint import ObservedEndpoint
from sojourn._plan.time_grid import SAME_TIME, Counts
from sojourn._types import Floats

_LONGER = (1.01, 1.5, 2, 3, 5)  # Than the longest of the planned durations. Beyond the last, a date is infinite.


def event_dates(endpoint: ObservedEndpoint, accrual: Floats, sizes: Floats, events: int) -> Floats:
    """[designs, draws]: the years from the first enrolment, for arms of some `sizes` [2, designs]."""
    conduct, arms = endpoint.conduct, endpoint.designs.arms
    planned = (endpoint.years[:, None] + accrual).max()
    dates = np.empty((accrual.size, len(endpoint.population.draws.values)))
    for horizon in planned * np.array(_LONGER):
        grid = endpoint.grid(arms, np.array([horizon]))
        counts = endpoint.counts(grid, arms, drawn=True)
        for design, (arm, years, age) in enumerate(np.ndindex(accrual.shape)):
            both = Counts._make(
                sizes[0, design] * own[:, 0, age] + sizes[1, design] * own[:, 1 + arm, age] for own in counts
            )
            times, widths, happening = grid.events_by_cell(both)
            happening = happening * (1 - conduct.dropout) * np.exp(-conduct.dropout_rate * times)[:, None]
            recruiting = float(accrual[arm, years, age])
            spread = np.maximum(widths, max(recruiting, SAME_TIME))
            dates[design] = _when(times + (recruiting - spread) / 2, spread, happening, events, horizon)
        late = np.isinf(dates)
        if not late[:, 0].any() and late.mean(axis=1).max() < tails(endpoint.population.level)[0] / 2:
            break
    if late[:, 0].any():
        raise InputError(f"{named('events')} is {events:,}, but so many are not expected even in {horizon:.3g} years.")
    endpoint.caution_beyond_data(dates[:, 0].max())
    return dates


def _when(first: Floats, spread: Floats, happening: Floats, events: int, horizon: float) -> Floats:
    """By bisection, where the events of each cell come evenly over some time from its `first`."""

    def enough(dates: Floats) -> Floats:
        return np.asarray((((dates - first[:, None]) / spread[:, None]).clip(0, 1) * happening).sum(axis=0) >= events)

    low, high = np.zeros(happening.shape[1]), np.full(happening.shape[1], horizon)
    in_time = enough(high)
    for _ in range(24):
        middle = (low + high) / 2
        passed = enough(middle)
        low, high = np.where(passed, low, middle), np.where(passed, middle, high)
    return np.where(in_time, high, np.inf).round(4)
