"""When the subjects of a data set would have been visited, had they lived."""

from typing import NamedTuple

import numpy as np

from sojourn._data.visits import ObservationKind, Visits
from sojourn._indexing import order_within, ragged_range, run_ends, run_starts
from sojourn._model.spec import Model, follows_from_origin, graph_of, origin_of
from sojourn._types import Bools, Floats, Ints


class Schedule(NamedTuple):
    """An entry for each planned visit."""

    subject: Ints
    time: Floats
    record_row: Ints  # The row of the data that says how it is recorded.
    covariate_row: Ints
    continuous: Bools  # The time up to it is observed continuously.

    def take(self, entries: Ints | Bools) -> "Schedule":
        return Schedule._make(column[entries] for column in self)


def planned_visits(
    model: Model, visits: Visits, event: Bools, attended: Bools, group: Ints, rng: np.random.Generator
) -> Schedule:
    """The rows that are no `event`, and for the dead, later visits of someone in their `group` [subjects].

    Visits go on in the `attended` final states.
    """
    subject, planned = visits.subject_number, ~event
    first = np.flatnonzero(visits.first)
    last = np.flatnonzero(visits.last)
    own = np.flatnonzero(planned)
    entry = np.full(len(first), origin_of(model)) if follows_from_origin(model) else visits.time[first]
    since_entry = visits.time - entry[subject]
    died = ~(visits.allowed[last] @ (~graph_of(model).absorbing | attended))

    watched = visits.kind == ObservationKind.CONTINUOUS
    parts = [Schedule(subject[own], visits.time[own], own, own, watched[own])]
    for alike in (group == number for number in np.unique(group)):
        members = np.flatnonzero(alike)
        rows = np.flatnonzero(alike[subject])
        member = np.searchsorted(members, subject[rows])
        taker, row = _borrowed_visits(since_entry[rows], member, planned[rows], died[members], rng)
        taker, row = members[taker], rows[row]
        # A visit that only closes follow-up is recorded as a first row is.
        record_row = np.where(planned[row], row, first[taker])
        parts.append(Schedule(taker, entry[taker] + since_entry[row], record_row, last[taker], watched[row]))
    schedule = _joined(parts)
    schedule = schedule.take(schedule.time <= visits.time.max())  # The formulas may not hold beyond the data.
    # Those who have only events are followed to the last of them.
    only_events = np.flatnonzero(np.bincount(schedule.subject, minlength=len(first)) == 0)
    ends = last[only_events]
    closing = Schedule(only_events, visits.time[ends], first[only_events], ends, watched[ends])
    schedule = _joined([schedule, closing])

    order = order_within(schedule.subject, schedule.time)
    schedule = schedule.take(order)
    borrowed = order >= len(own)
    # A borrowed visit may fall on one that the subject has, as when death was found at a visit.
    repeats = ~run_starts(schedule.subject) & (np.diff(schedule.time, prepend=0) < 1e-9)
    return schedule.take(~(borrowed & repeats))


def _joined(parts: list[Schedule]) -> Schedule:
    return Schedule._make(np.concatenate(columns) for columns in zip(*parts, strict=True))


def _borrowed_visits(
    since: Floats, subject: Ints, planned: Bools, died: Bools, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """(Subject, row): the rows of others whose times since entry the dead take for their own later visits.

    Nobody saw when the dead would have been visited next. Each borrows from someone who was followed for longer, and
    so on if that one died too: the Kaplan-Meier way of handing on what is unseen. Subjects are numbered from 0.
    """
    last = np.flatnonzero(run_ends(subject))
    length = since[last]
    seen = np.flatnonzero(planned)
    bounds = np.searchsorted(subject[seen], np.arange(len(last) + 1))
    by_length = np.argsort(length, kind="stable")  # Or the order of ties, and so the donors, would vary by processor.
    who = ended_by = np.flatnonzero(died)
    takers, rows = [who[:0]], [who[:0]]
    while len(who):
        longer = np.searchsorted(length[by_length], length[ended_by], side="right")
        alone = longer == len(last)  # Nobody was followed for longer, so follow-up ends with that death.
        takers.append(who[alone])
        rows.append(last[ended_by[alone]])
        who = who[~alone]
        reached = length[ended_by[~alone]]
        donor = by_length[rng.integers(longer[~alone], len(last))]
        taker, visit = ragged_range(bounds[donor + 1] - bounds[donor])  # Each of the donor's visits.
        row = seen[bounds[donor][taker] + visit]
        later = since[row] > reached[taker]
        takers.append(who[taker[later]])
        rows.append(row[later])
        who, ended_by = who[died[donor]], donor[died[donor]]
    return np.concatenate(takers), np.concatenate(rows)
