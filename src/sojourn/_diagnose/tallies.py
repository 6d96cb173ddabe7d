"""Summaries that are taken alike of a data set and of its simulated replicas."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sojourn._data.visits import Visits
from sojourn._diagnose.pairs import BLANK, record_names, set_names
from sojourn._model.death import dead_states
from sojourn._model.spec import Model
from sojourn._types import Bools, Floats, Ints

_LEAST_AT_RISK = 20  # One death among fewer would move the whole curve.


@dataclass(frozen=True, eq=False)
class Steps:
    """Each row with the one before it. In a first row, `before` is -1."""

    start: Floats
    time: Floats
    before: Ints
    record: Ints  # In `Tallies.names`.
    weight: Floats
    dead: Bools
    followed: Floats  # Since when the row shows the subject to have been at risk of death; NaN if it does not.
    markers: Floats  # [markers, rows]

    @classmethod
    def of(cls, model: Model, visits: Visits, names: list[str]) -> Self:
        found, first, final = record_names(model, visits), visits.first, dead_states(model)
        record = np.array([names.index(name) for name in found.categories])[found.codes]
        dead, alive = ~(visits.allowed @ ~final), ~(visits.allowed @ final)
        rows = np.flatnonzero(dead | alive)
        pairs = (visits.subject[rows[1:]] == visits.subject[rows[:-1]]) & alive[rows[:-1]]
        followed = np.full(len(first), np.nan)
        followed[rows[1:][pairs]] = visits.time[rows[:-1][pairs]]
        # A death at the moment of entry has no time at risk.
        followed[visits.time == visits.time[first][np.cumsum(first) - 1]] = np.nan
        markers = visits.columns[list(model.markers)].to_numpy(float).T
        start, before = np.where(first, np.nan, np.roll(visits.time, 1)), np.where(first, -1, np.roll(record, 1))
        return cls(start, visits.time, before, record, visits.weight, dead, followed, markers)

    def at_risk(self, times: Floats, weight: Floats | None = None) -> Floats:
        rows, total = ~np.isnan(self.followed), np.zeros(len(times))
        for sign, edges in ((1, self.followed[rows]), (-1, self.time[rows])):
            order = np.argsort(edges)
            sums = np.append(0, np.cumsum(np.ones(len(order)) if weight is None else weight[rows][order]))
            total += sign * sums[np.searchsorted(edges[order], times)]
        return total

    def survival(self, times: Floats) -> Floats:
        """Kaplan and Meier's estimate with delayed entry, for those alive at the first of the times."""
        died = self.dead & ~np.isnan(self.followed) & (self.time > times[0]) & (self.weight > 0)
        moments, which = np.unique(self.time[died], return_inverse=True)
        hazard = np.bincount(which, self.weight[died], len(moments)) / self.at_risk(moments, self.weight)
        return np.append(1, np.cumprod(1 - hazard.clip(max=1)))[np.searchsorted(moments, times, side="right")]


@dataclass(frozen=True, eq=False)
class Tallies:
    """The bins, which the observed data set."""

    names: list[str]
    counts_first: bool  # Whether the model explains first rows.
    periods: Floats  # Inner edges, for prevalence.
    thirds: Floats  # Inner edges, of the times when pairs start.
    usual_gap: float
    marker_thirds: list[Floats]
    survival_times: Floats

    @classmethod
    def of(cls, model: Model, visits: Visits) -> Self:
        names = list(
            dict.fromkeys([*model.states, *record_names(model, visits).categories, *set_names(model).values(), BLANK])
        )
        steps = Steps.of(model, visits, names)
        later = steps.before >= 0 if (steps.before >= 0).any() else np.ones(len(steps.time), bool)
        exits = np.unique(steps.time)
        at_risk = steps.at_risk(exits)
        enough = exits[at_risk >= np.clip(_LEAST_AT_RISK, at_risk.max() / 10, at_risk.max() / 2)]
        curve = np.linspace(enough[0], enough[-1], 101) if len(enough) > 1 and steps.dead.any() else np.empty(0)
        markers = [_cuts(own[~np.isnan(own)], 3) for own in steps.markers]
        gap, starts = float(np.median(np.nan_to_num(steps.time - steps.start)[later])), np.nan_to_num(steps.start)
        counts_first = model.initial is not None and model.kind == "continuous-time"
        made = cls(names, counts_first, np.empty(0), _cuts(starts[later], 3), gap, markers, curve)
        times = steps.time[made.living(steps)]
        return replace(made, periods=_cuts(times, int(np.clip(len(times) // 60, 1, 10))))

    def living(self, steps: Steps) -> Bools:
        """The rows that count towards prevalence."""
        return np.asarray(
            ~steps.dead & (steps.record != self.names.index(BLANK)) & ((steps.before >= 0) | self.counts_first)
        )

    def period(self, steps: Steps) -> Ints:
        return np.searchsorted(self.periods, steps.time, side="right")

    def prevalence(self, steps: Steps) -> Floats:
        """[periods, names]: the share of each record among the living. NaN in a period with none."""
        shape = len(self.periods) + 1, len(self.names)
        counts = _count(shape, steps.weight * self.living(steps), self.period(steps), steps.record).reshape(shape)
        with np.errstate(invalid="ignore"):
            return np.asarray(counts / counts.sum(axis=1, keepdims=True))

    @property
    def rows(self) -> Ints:
        """For each of `cells`, the number of its row: those of one row differ only in the later record."""
        size = len(self.names)
        widths = [size] * (9 * size) + [4] * (4 * len(self.marker_thirds))
        widths += [size] * (len(self.periods) + 1) * self.counts_first
        return np.repeat(np.arange(len(widths)), widths)

    def cells(self, steps: Steps) -> Floats:
        """Counts of pairs: in all; by time; by gap; by whether the first was a change; and of markers' thirds."""
        size, later = len(self.names), steps.before >= 0
        weight, before = steps.weight * later, steps.before.clip(0)
        history = np.where(np.roll(later, 1), 1 + (np.roll(steps.before, 1) != steps.before), 0)
        layers = [
            (1, 0 * before),
            (3, np.searchsorted(self.thirds, np.nan_to_num(steps.start), side="right")),
            (2, (steps.time - steps.start > self.usual_gap).astype(int)),
            (3, history),
        ]
        tables = [_count((depth, size, size), weight, layer, before, steps.record) for depth, layer in layers]
        for values, edges in zip(steps.markers, self.marker_thirds, strict=True):
            third = np.where(np.isnan(values), 3, np.searchsorted(edges, values, side="right"))
            tables.append(_count((4, 4), weight, np.roll(third, 1), third))
        if self.counts_first:
            tables.append(
                _count((len(self.periods) + 1, size), steps.weight * ~later, self.period(steps), steps.record)
            )
        return np.concatenate(tables)


def _cuts(values: Floats, parts: int) -> Floats:
    """Edges for up to so many bins of equal size, none of them empty."""
    edges = np.unique(np.quantile(values, np.arange(1, parts) / parts, method="lower")) if len(values) else values
    return np.asarray(edges[edges > values.min(initial=np.inf)])


def _count(shape: tuple[int, ...], weight: Floats, *indices: Ints) -> Floats:
    return np.bincount(np.ravel_multi_index(indices, shape), weight, int(np.prod(shape))).astype(float)
