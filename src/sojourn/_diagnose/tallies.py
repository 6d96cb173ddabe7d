"""Summaries that are taken alike of a data set and of its simulated replicas."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sojourn._data.histories import histories_of
from sojourn._data.visits import ObservationKind, Visits
from sojourn._describe.state_table import BLANK, record_names, set_names
from sojourn._diagnose.row_pairs import RowPairs
from sojourn._model.spec import Model, graph_of
from sojourn._types import Bools, Floats, Ints

_LEAST_AT_RISK = 20  # One death among fewer would move the whole curve.


@dataclass(frozen=True, eq=False)
class Tallies:
    """The bins, which the observed data set."""

    names: list[str]
    counts_first: bool  # Whether the model explains first rows.
    periods: Floats  # Inner edges, for prevalence.
    start: float  # Of the curves: the first time from which enough people are at risk.
    survival_times: Floats
    occupancy_times: Floats  # None, unless every change has its exact time.

    @classmethod
    def of(cls, model: Model, visits: Visits, at: Floats | None) -> Self:
        recorded = record_names(model, visits).categories
        names = list(dict.fromkeys([*model.states, *recorded, *set_names(model).values(), BLANK]))
        pairs = RowPairs.of(model, visits, names)
        start, end = _well_followed(pairs)
        if end <= start:
            for_curves = for_shares = np.empty(0)
        elif at is None:
            for_curves = np.linspace(start, end, 101)
            for_shares = for_curves[10::10]
        else:
            for_curves = for_shares = at[at <= pairs.time.max()]
        tallies = cls(
            names=names,
            counts_first=model.initial is not None,
            periods=np.empty(0),
            start=start,
            survival_times=for_curves if pairs.dead.any() else np.empty(0),
            occupancy_times=for_shares if _every_change_is_timed(model, visits) else np.empty(0),
        )
        seen = pairs.time[tallies.living(pairs)]
        periods = int(np.clip(len(seen) // 60, 1, 10))  # About 60 visits or more in each.
        return replace(tallies, periods=_cuts(seen, periods))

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

    def pair_counts(self, pairs: RowPairs) -> Floats:
        """[from, to]"""
        shape = len(self.names), len(self.names)
        return _count(shape, pairs.weight * (pairs.before >= 0), pairs.before.clip(0), pairs.record).reshape(shape)


def _well_followed(pairs: RowPairs) -> tuple[float, float]:
    """From the first entry that makes enough people at risk, to the last time when there are."""
    entries = np.unique(pairs.followed[~np.isnan(pairs.followed)])
    exits = np.unique(pairs.time)
    at_risk = pairs.at_risk(exits)
    if not len(entries) or not at_risk.any():
        return 0.0, 0.0
    enough = np.clip(_LEAST_AT_RISK, at_risk.max() / 10, at_risk.max() / 2)
    return float(entries[pairs.at_risk_after(entries) >= enough][0]), float(exits[at_risk >= enough][-1])


def _every_change_is_timed(model: Model, visits: Visits) -> bool:
    graph = graph_of(model)
    unseen = ~graph.mask(model.data.exact)[graph.target]
    watched = (visits.kind == ObservationKind.CONTINUOUS) | visits.first
    return histories_of(model).has_event_times and bool(watched.all() or not unseen.any())


def _cuts(values: Floats, parts: int) -> Floats:
    """Edges for up to so many bins of equal size, none of them empty."""
    edges = np.unique(np.quantile(values, np.arange(1, parts) / parts, method="lower")) if len(values) else values
    return np.asarray(edges[edges > values.min(initial=np.inf)])


def _count(shape: tuple[int, ...], weight: Floats, *indices: Ints) -> Floats:
    return np.bincount(np.ravel_multi_index(indices, shape), weight, int(np.prod(shape))).astype(float)
