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
from sojourn._kinds.continuous.follow_up_groups import CLEAR, MOST_PERIODS, FollowUpChoices, periods
from sojourn._model.spec import Model, graph_of
from sojourn._types import Bools, Floats, Ints

_IN_GROUP = 2**32  # Keys, at most.
_NEIGHBOURS = 8  # Among which a guide is drawn.


class NextVisits(NamedTuple):
    time: Floats  # NaN where follow-up ends.
    guide: Ints  # The row that the visit stands for, or -1 if no gap in the data was long enough.
    continuous: Bools


@dataclass(frozen=True, eq=False)
class Recall:
    visits: Visits
    event: Bools
    entry: Floats  # [subjects]
    group: Ints  # [subjects]: as from `FollowUpChoices.groups`.
    records: dict[bytes, int]  # A number for each record that tells the living apart.
    key: Ints  # [rows]: as from `keys`; -1 where nobody could be seen again.
    since: Floats  # [rows]: since entry.
    gap: Floats  # [rows]: to the next row; NaN if there is none.

    @classmethod
    def if_shown(cls, model: Model, choices: FollowUpChoices, group: Ints, attended: Bools) -> Self | None:
        """None if each subject's own visits will do, whatever their records."""
        visits, event = choices.visits, choices.event
        subject, index, last = visits.subject_number, np.arange(len(event)), visits.last
        telling, (number, examples) = telling_rows(model, visits.recorded), distinct(visits.recorded)
        living = visits.allowed @ (~graph_of(model).absorbing | attended)
        ends_at_events = (living & event & last).sum() > 2 + 0.05 * (living & event).sum()
        # Where deaths are known after visits stop, the time since the last visit tells who would have come again.
        last_news, at_visits = (~telling[living & ~event & ~visits.first & own] for own in (last, ~last))
        outlasts_visits = last_news.sum() > 2 + len(last_news) * (0.25 + at_visits.sum() / max(len(at_visits), 1))
        if not (ends_at_events or outlasts_visits or choices.dependence(number, group[subject]) > CLEAR):
            return None
        records = {visits.recorded[row].tobytes(): own for own, row in enumerate(examples) if telling[row]}
        latest = np.maximum.accumulate(np.where(telling | visits.first, index, 0))
        key = keys(np.where(telling, number, -1)[latest], telling, event, group[subject], visits.graded)
        gap = np.where(last, np.nan, np.roll(visits.time, -1) - visits.time)
        return cls(visits, event, choices.entry, group, records, np.where(living, key, -1), choices.since, gap)

    def guides(self, key: Ints, since: Floats, rng: np.random.Generator) -> Ints:
        """A row with each key, from among the nearest in time since entry. If the data lack it, another group's
        with that record will do, and then any."""
        found, since = np.empty(len(key), int), np.round(since, 9)
        for own in np.unique(key):
            alike = self.key == own, (self.key >= 0) & (self.key % _IN_GROUP == own % _IN_GROUP), self.key >= 0
            rows = np.flatnonzero(next(mask for mask in alike if mask.any()))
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
        alike = self.key[rows] * MOST_PERIODS
        for key in np.unique(self.key[rows]):
            alike[self.key[rows] == key] += periods(self.since[rows][self.key[rows] == key])
        order = np.lexsort((~self.event[rows + 1], np.round(self.gap[rows], 9), alike))
        place = np.full(len(self.key), -1)
        place[rows[order]] = np.arange(len(rows))
        return rows[order], place, np.searchsorted(alike[order], alike[order], side="right")


def keys(record: Ints, telling: Bools, event: Bools, group: Ints, graded: Bools) -> Ints:
    """What the next visit may depend on: the subject's `group`, the last `record` that was telling (or -1), and the
    kind of the row."""
    return np.asarray(group * _IN_GROUP + (record + 1) * 8 + (graded & telling & ~event) * 4 + event * 2 + telling)
