"""Each row of a data set beside the one before it; numbers at risk, and the Kaplan-Meier curve."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sojourn._data.histories import histories_of
from sojourn._data.visits import ObservationKind, Visits
from sojourn._describe.state_table import record_names
from sojourn._diagnose.aalen_johansen import Stays
from sojourn._indexing import run_starts
from sojourn._model.death import dead_states
from sojourn._model.spec import Model, follows_from_origin, origin_of
from sojourn._simulate.replicator import Replica
from sojourn._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class RowPairs:
    """Each row with the one before it. In a first row, `before` is -1."""

    time: Floats
    before: Ints
    record: Ints  # In `Tallies.names`.
    weight: Floats
    dead: Bools
    followed: Floats  # Since when the row shows the subject to have been at risk of death; NaN if it does not.
    event: Bools  # The row is the moment of a transition.
    visit: Bools  # The row is a look at the subject, at a time that its outcome did not set.
    origin: tuple[float, int] | None  # Where everyone is watched from, and the one record that they start in.

    @classmethod
    def of(cls, model: Model, visits: Visits, names: list[str]) -> Self:
        found = record_names(model, visits)
        first = visits.first
        final = dead_states(model)
        record = np.array([names.index(name) for name in found.categories])[found.codes]
        dead = ~(visits.allowed @ ~final)
        alive = ~(visits.allowed @ final)
        origin = origin_of(model) if follows_from_origin(model) else None
        entry = visits.time[visits.first_where(first)] if origin is None else np.full(len(first), origin)
        rows = np.flatnonzero(dead | alive)
        opens = run_starts(visits.subject[rows])
        followed = np.full(len(first), np.nan)
        followed[rows] = np.where(np.roll(alive[rows], 1), np.roll(visits.time[rows], 1), np.nan)
        followed[rows[opens]] = np.nan if origin is None else origin
        followed[visits.time == entry] = np.nan  # A death at the moment of entry has no time at risk.
        before = np.where(first, -1, np.roll(record, 1))
        event = histories_of(model).events(visits)
        visit = ~event & (first | (visits.kind != ObservationKind.CONTINUOUS))
        starts = model.initial.states if model.initial else ()
        known = (origin, names.index(starts[0])) if origin is not None and len(starts) == 1 else None
        return cls(visits.time, before, record, visits.weight, dead, followed, event, visit, known)

    @classmethod
    def of_replica(cls, model: Model, replica: Replica, names: list[str]) -> Self:
        pairs, redrawn = cls.of(model, replica.visits, names), replica.redrawn
        return pairs if redrawn is None else replace(pairs, record=redrawn, dead=dead_states(model)[redrawn])

    def stays(self, names: list[str]) -> Stays:
        """For data in which every change is an event."""
        first = self.before < 0
        time = self.time
        record = self.record
        event = self.event
        weight = self.weight
        if self.origin is not None:  # One more row for each subject, there.
            rows = np.repeat(np.arange(len(first)), 1 + first)
            first = np.append(np.diff(rows) == 0, False)
            time = np.where(first, self.origin[0], time[rows])
            record = np.where(first, self.origin[1], record[rows])
            event, weight = event[rows], weight[rows]
        return Stays.of(len(names), first, time, record, event, weight)

    def at_risk(self, times: Floats, weight: Floats | None = None) -> Floats:
        rows = ~np.isnan(self.followed)
        total = np.zeros(len(times))
        for sign, edges in ((1, self.followed[rows]), (-1, self.time[rows])):
            order = np.argsort(edges)
            sums = np.append(0, np.cumsum(np.ones(len(order)) if weight is None else weight[rows][order]))
            total += sign * sums[np.searchsorted(edges[order], times)]
        return total

    def at_risk_after(self, times: Floats) -> Floats:
        return self.at_risk(np.nextafter(times, np.inf))

    def survival(self, start: float, times: Floats) -> Floats:
        """Kaplan and Meier's estimate with delayed entry, for those alive at the start. NaN before that."""
        died = self.dead & ~np.isnan(self.followed) & (self.time > start) & (self.weight > 0)
        moments, which = np.unique(self.time[died], return_inverse=True)
        hazard = np.bincount(which, self.weight[died], len(moments)) / self.at_risk(moments, self.weight)
        curve = np.append(1, np.cumprod(1 - hazard.clip(max=1)))
        return np.where(times < start, np.nan, curve[np.searchsorted(moments, times, side="right")])
