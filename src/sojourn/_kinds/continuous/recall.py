"""Visits that follow from the last record: whether the data show that, and the next visit of a replica.

After each row a study either ends follow-up, or sets the next visit, which an exact event may forestall. A replica
follows a guide: a row of the data with the same record, at about the same time since entry. At first that is the
subject's own, and it stays with a guide for as long as their records agree.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from sojourn._data.records import telling_rows
from sojourn._data.visits import ObservationKind, Visits
from sojourn._engine.intern import distinct
from sojourn._indexing import run_numbers, run_starts
from sojourn._model.spec import Model, follows_from_origin, graph_of, origin_of
from sojourn._types import Bools, Floats, Ints

_CLEAR = 3.0  # A z that shows dependence.
_KINDS = 16  # Of row, in a key.
_NEIGHBOURS = 8  # Among which a guide is drawn.
_PERIOD_ROWS, _MOST_PERIODS = 60, 20


class NextVisits(NamedTuple):
    time: Floats  # NaN where follow-up ends.
    guide: Ints  # The row that the visit stands for, or -1 if no gap in the data was long enough.
    continuous: Bools


@dataclass(frozen=True, eq=False)
class Recall:
    visits: Visits
    event: Bools
    entry: Floats  # [subjects]
    watched: Bools  # [subjects]: observed continuously, in the end.
    records: dict[bytes, int]  # A number for each record that tells the living apart.
    key: Ints  # [rows]: as from `keys`; -1 where nobody could be seen again.
    since: Floats  # [rows]: since entry.
    gap: Floats  # [rows]: to the next row; NaN if there is none.

    @classmethod
    def of(cls, model: Model, visits: Visits, event: Bools, attended: Bools) -> Self:
        subject, index = visits.subject_number, np.arange(len(event))
        entry = visits.time[visits.first]
        if follows_from_origin(model):
            entry = np.full(len(entry), origin_of(model))
        telling, (number, examples) = telling_rows(model, visits.recorded), distinct(visits.recorded)
        records = {visits.recorded[row].tobytes(): own for own, row in enumerate(examples) if telling[row]}
        latest = np.maximum.accumulate(np.where(telling | visits.first, index, 0))
        watched = visits.kind[visits.last] == ObservationKind.CONTINUOUS
        key = keys(np.where(telling, number, -1)[latest], telling, event, watched[subject], visits.graded)
        key[~(visits.allowed @ (~graph_of(model).absorbing | attended))] = -1
        gap = np.where(visits.last, np.nan, np.roll(visits.time, -1) - visits.time)
        return cls(visits, event, entry, watched, records, key, np.round(visits.time - entry[subject], 9), gap)

    def is_shown(self) -> bool:
        """Whether follow-up ends at exact events, or its end or the gaps differ by record at like times since entry."""
        last, living = self.visits.last, self.key >= 0
        if (living & self.event & last).sum() > 2 + 0.05 * (living & self.event).sum():
            return True
        rows = np.flatnonzero(living & ~self.event & ~self.watched[self.visits.subject_number] & _is_telling(self.key))
        period, record, going_on = _periods(self.since[rows]), self.key[rows] // _KINDS, ~last[rows]
        ends = log_rank(period, record, going_on.astype(float), ~going_on)
        rows = rows[going_on]
        gaps = log_rank(period[going_on], record[going_on], np.round(self.gap[rows], 9), ~self.event[rows + 1])
        return max(ends, gaps) > _CLEAR

    def guides(self, key: Ints, since: Floats, rng: np.random.Generator) -> Ints:
        """A row with each key, or with any if the data lack it, from among the nearest in time since entry."""
        found, since = np.empty(len(key), int), np.round(since, 9)
        for own in np.unique(key):
            rows = np.flatnonzero(self.key == own if own in self.key else self.key >= 0)
            rows = rows[np.argsort(self.since[rows], kind="stable")]
            low, high = (np.searchsorted(self.since[rows], since[key == own], side) for side in ("left", "right"))
            more = (_NEIGHBOURS - (high - low)).clip(0) // 2
            found[key == own] = rows[rng.integers((low - more).clip(0), (high + more).clip(max=len(rows)))]
        return found

    def next_visits(self, guide: Ints, time: Floats, entry: Floats, rng: np.random.Generator) -> NextVisits:
        visits = self.visits
        guide = self._with_planned_visit(guide, rng)
        following = np.minimum(guide + 1, len(visits.time) - 1)
        due = np.where(visits.last[guide], np.nan, visits.time[following] + (time - visits.time[guide]))
        continuous = visits.kind[following] == ObservationKind.CONTINUOUS
        # The formulas may not hold beyond the data.
        limit = np.minimum(visits.time.max(), entry + self.since.max() + 1e-9)
        due = np.where(continuous | (due < limit + 1e-9), np.minimum(due, limit), np.nan)
        return NextVisits(np.where(due > time, due, np.nan), np.where(self.event[following], -1, following), continuous)

    def _with_planned_visit(self, guide: Ints, rng: np.random.Generator) -> Ints:
        """Where an event hid a guide's next visit, a like row with a longer gap takes over, as by Kaplan and Meier."""
        order, place, end = self._by_gap
        guide, hidden = guide.copy(), np.arange(len(guide))
        while len(hidden := hidden[(place[guide[hidden]] >= 0)]):
            own = place[guide[hidden]]
            goes_on = self.event[guide[hidden] + 1] & (own + 1 < end[own])
            hidden, own = hidden[goes_on], own[goes_on]
            guide[hidden] = order[rng.integers(own + 1, end[own])]
        return guide

    @cached_property
    def _by_gap(self) -> tuple[Ints, Ints, Ints]:
        """(The rows that have a next, by key, period and gap; each row's place there; where each place's kind ends)"""
        rows = np.flatnonzero(~self.visits.last & (self.key >= 0))
        alike = self.key[rows] * _MOST_PERIODS
        for key in np.unique(self.key[rows]):
            alike[self.key[rows] == key] += _periods(self.since[rows][self.key[rows] == key])
        order = np.lexsort((~self.event[rows + 1], np.round(self.gap[rows], 9), alike))
        place = np.full(len(self.key), -1)
        place[rows[order]] = np.arange(len(rows))
        return rows[order], place, np.searchsorted(alike[order], alike[order], side="right")


def keys(record: Ints, telling: Bools, event: Bools, watched: Bools, graded: Bools) -> Ints:
    """What the next visit may depend on: the last `record` that was telling (or -1), and the kind of the row."""
    return np.asarray((record + 1) * _KINDS + (graded & telling & ~event) * 8 + event * 4 + watched * 2 + telling)


def _is_telling(key: Ints) -> Bools:
    return np.asarray(key % 2 == 1)


def _periods(since: Floats) -> Ints:
    periods = int(np.clip(len(since) // _PERIOD_ROWS, 1, _MOST_PERIODS))
    cuts = np.quantile(since, np.arange(1, periods) / periods) if len(since) else since
    return np.searchsorted(np.unique(cuts), since)


def log_rank(stratum: Ints, group: Ints, time: Floats, seen: Bools) -> float:
    """The largest |z| of the stratified log-rank tests of each group against the rest."""
    if not len(time):
        return 0.0
    order = np.lexsort((-time, stratum))
    stratum, group, seen = stratum[order], group[order], seen[order]
    tie = run_numbers(run_starts(stratum) | (np.diff(time[order], prepend=np.inf) != 0))
    opening = tie[np.searchsorted(stratum, stratum)][run_starts(tie)]  # The first tie of each one's stratum.

    def at_risk(rows: Bools) -> Floats:
        counts = np.bincount(tie, rows)
        return np.asarray(np.cumsum(counts) - (np.cumsum(counts) - counts)[opening])

    everyone, events, largest = at_risk(np.ones(len(tie), bool)), np.bincount(tie, seen), 0.0
    for own in np.unique(group):
        share = at_risk(group == own) / everyone
        variance = events @ (share * (1 - share) * (everyone - events) / (everyone - 1).clip(1))
        largest = max(largest, abs(seen[group == own].sum() - events @ share) / np.sqrt(variance + 1))
    return largest
