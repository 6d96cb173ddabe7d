"""Summaries that are taken alike of a data set and of its simulated replicas."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sojourn._data.histories import histories_of
from sojourn._data.visits import ObservationKind, Visits
from sojourn._describe.state_table import BLANK, record_names, set_names
from sojourn._diagnose.aalen_johansen import Stays
from sojourn._model.death import dead_states
from sojourn._model.spec import Model, follows_from_origin, graph_of, origin_of
from sojourn._types import Bools, Floats, Ints

_LEAST_AT_RISK = 20  # One death among fewer would move the whole curve.


@dataclass(frozen=True, eq=False)
class RowPairs:
    """Each row with the one before it. In a first row, `before` is -1."""

    start: Floats
    time: Floats
    before: Ints
    record: Ints  # In `Tallies.names`.
    weight: Floats
    dead: Bools
    followed: Floats  # Since when the row shows the subject to have been at risk of death; NaN if it does not.
    markers: Floats  # [markers, rows]
    event: Bools  # The row is the moment of a transition.
    visit: Bools  # The row is a look at the subject, at a time that its outcome did not set.
    origin: tuple[float, int] | None  # Where everyone is watched from, and the one record that they start in.

    @classmethod
    def of(cls, model: Model, visits: Visits, names: list[str]) -> Self:
        found, first, final = record_names(model, visits), visits.first, dead_states(model)
        record = np.array([names.index(name) for name in found.categories])[found.codes]
        dead, alive = ~(visits.allowed @ ~final), ~(visits.allowed @ final)
        origin = origin_of(model) if follows_from_origin(model) else None
        entry = visits.time[visits.first_where(first)] if origin is None else np.full(len(first), origin)
        rows = np.flatnonzero(dead | alive)
        opens = np.diff(visits.subject[rows], prepend=-1) != 0
        followed = np.full(len(first), np.nan)
        followed[rows] = np.where(np.roll(alive[rows], 1), np.roll(visits.time[rows], 1), np.nan)
        followed[rows[opens]] = np.nan if origin is None else origin
        followed[visits.time == entry] = np.nan  # A death at the moment of entry has no time at risk.
        markers = visits.columns[list(model.markers)].to_numpy(float).T
        start, before = np.where(first, np.nan, np.roll(visits.time, 1)), np.where(first, -1, np.roll(record, 1))
        event = histories_of(model).events(visits)
        visit = ~event & (first | (visits.kind != ObservationKind.CONTINUOUS))
        starts = model.initial.states if model.initial else ()
        known = (origin, names.index(starts[0])) if origin is not None and len(starts) == 1 else None
        return cls(start, visits.time, before, record, visits.weight, dead, followed, markers, event, visit, known)

    def stays(self, names: list[str]) -> Stays:
        """For data in which every change is an event."""
        first, time, record, event, weight = self.before < 0, self.time, self.record, self.event, self.weight
        if self.origin is not None:  # One more row for each subject, there.
            rows = np.repeat(np.arange(len(first)), 1 + first)
            first = np.append(np.diff(rows) == 0, False)
            time, record = np.where(first, self.origin[0], time[rows]), np.where(first, self.origin[1], record[rows])
            event, weight = event[rows], weight[rows]
        return Stays.of(len(names), first, time, record, event, weight)

    def at_risk(self, times: Floats, weight: Floats | None = None) -> Floats:
        rows, total = ~np.isnan(self.followed), np.zeros(len(times))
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


@dataclass(frozen=True, eq=False)
class Tallies:
    """The bins, which the observed data set."""

    names: list[str]
    counts_first: bool  # Whether the model explains first rows.
    periods: Floats  # Inner edges, for prevalence.
    thirds: Floats  # Inner edges, of the times when pairs start.
    usual_gap: float
    marker_thirds: list[Floats]
    start: float  # Of the curves: the first time from which enough people are at risk.
    survival_times: Floats
    occupancy_times: Floats  # None, unless every change has its exact time.

    @classmethod
    def of(cls, model: Model, visits: Visits, at: Floats | None) -> Self:
        names = list(
            dict.fromkeys([*model.states, *record_names(model, visits).categories, *set_names(model).values(), BLANK])
        )
        pairs = RowPairs.of(model, visits, names)
        later = pairs.before >= 0 if (pairs.before >= 0).any() else np.ones(len(pairs.time), bool)
        start, end = _well_followed(pairs)
        times = (
            np.empty(0) if end <= start else np.linspace(start, end, 101) if at is None else at[at <= pairs.time.max()]
        )
        curve = times if pairs.dead.any() else np.empty(0)
        shares_at = (times[10::10] if at is None else times) if _every_change_is_timed(model, visits) else np.empty(0)
        markers = [_cuts(own[~np.isnan(own)], 3) for own in pairs.markers]
        gap, starts = float(np.median(np.nan_to_num(pairs.time - pairs.start)[later])), np.nan_to_num(pairs.start)
        counts_first = model.initial is not None
        made = cls(names, counts_first, np.empty(0), _cuts(starts[later], 3), gap, markers, start, curve, shares_at)
        seen = pairs.time[made.living(pairs)]
        return replace(made, periods=_cuts(seen, int(np.clip(len(seen) // 60, 1, 10))))

    def living(self, pairs: RowPairs) -> Bools:
        """The rows that count towards prevalence at visits."""
        explained = (pairs.before >= 0) | self.counts_first
        return np.asarray(pairs.visit & ~pairs.dead & (pairs.record != self.names.index(BLANK)) & explained)

    def occupancy(self, pairs: RowPairs) -> Floats:
        """[times, names]"""
        if not len(self.occupancy_times):
            return np.empty((0, len(self.names)))
        return pairs.stays(self.names).occupancy(self.start, self.occupancy_times)

    def period(self, pairs: RowPairs) -> Ints:
        return np.searchsorted(self.periods, pairs.time, side="right")

    def prevalence(self, pairs: RowPairs) -> Floats:
        """[periods, names]: the share of each record among the living. NaN in a period with none."""
        shape = len(self.periods) + 1, len(self.names)
        counts = _count(shape, pairs.weight * self.living(pairs), self.period(pairs), pairs.record).reshape(shape)
        with np.errstate(invalid="ignore"):
            return np.asarray(counts / counts.sum(axis=1, keepdims=True))

    @property
    def rows(self) -> Ints:
        """For each of `cells`, the number of its row: those of one row differ only in the later record."""
        size = len(self.names)
        widths = [size] * (9 * size) + [4] * (4 * len(self.marker_thirds))
        widths += [size] * (len(self.periods) + 1) * self.counts_first
        return np.repeat(np.arange(len(widths)), widths)

    def cells(self, pairs: RowPairs) -> Floats:
        """Counts of pairs: in all; by time; by gap; by whether the first was a change; and of markers' thirds."""
        size, later = len(self.names), pairs.before >= 0
        weight, before = pairs.weight * later, pairs.before.clip(0)
        history = np.where(np.roll(later, 1), 1 + (np.roll(pairs.before, 1) != pairs.before), 0)
        layers = [
            (1, 0 * before),
            (3, np.searchsorted(self.thirds, np.nan_to_num(pairs.start), side="right")),
            (2, (pairs.time - pairs.start > self.usual_gap).astype(int)),
            (3, history),
        ]
        tables = [_count((depth, size, size), weight, layer, before, pairs.record) for depth, layer in layers]
        for values, edges in zip(pairs.markers, self.marker_thirds, strict=True):
            third = np.where(np.isnan(values), 3, np.searchsorted(edges, values, side="right"))
            tables.append(_count((4, 4), weight, np.roll(third, 1), third))
        if self.counts_first:
            tables.append(
                _count((len(self.periods) + 1, size), pairs.weight * ~later, self.period(pairs), pairs.record)
            )
        return np.concatenate(tables)


def _well_followed(pairs: RowPairs) -> tuple[float, float]:
    """From the first entry that makes enough people at risk, to the last time when there are."""
    entries, exits = np.unique(pairs.followed[~np.isnan(pairs.followed)]), np.unique(pairs.time)
    if not len(entries) or not (at_risk := pairs.at_risk(exits)).any():
        return 0.0, 0.0
    enough = np.clip(_LEAST_AT_RISK, at_risk.max() / 10, at_risk.max() / 2)
    return float(entries[pairs.at_risk_after(entries) >= enough][0]), float(exits[at_risk >= enough][-1])


def _every_change_is_timed(model: Model, visits: Visits) -> bool:
    graph = graph_of(model)
    unseen = ~graph.mask(model.data.exact)[graph.target]
    watched = (visits.kind == ObservationKind.CONTINUOUS) | visits.first
    return histories_of(model).times_events and bool(watched.all() or not unseen.any())


def _cuts(values: Floats, parts: int) -> Floats:
    """Edges for up to so many bins of equal size, none of them empty."""
    edges = np.unique(np.quantile(values, np.arange(1, parts) / parts, method="lower")) if len(values) else values
    return np.asarray(edges[edges > values.min(initial=np.inf)])


def _count(shape: tuple[int, ...], weight: Floats, *indices: Ints) -> Floats:
    return np.bincount(np.ravel_multi_index(indices, shape), weight, int(np.prod(shape))).astype(float)
