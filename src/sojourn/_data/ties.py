"""Rows at one time: which times are the same, and in what order such rows come."""

from dataclasses import replace

import numpy as np

from sojourn._data.histories import histories_of
from sojourn._data.visits import ObservationKind, Visits
from sojourn._engine.intern import distinct
from sojourn._errors import count
from sojourn._indexing import order_within
from sojourn._model.spec import Model, graph_of
from sojourn._types import Bools, Floats, Ints

_ROUNDING = 1e-9  # Relative. A spreadsheet or a text file keeps ten digits or more.


def without_rounding(subject: Ints, time: Floats, origin: float | None) -> Floats:
    """A subject's times that differ only by rounding, or by being stored in 32 bits, become the earliest of them."""
    known = time[~np.isnan(time)]
    scale = _ROUNDING * min(np.abs(known).mean(), 1000 * np.ptp(known)) if len(known) else 0.0
    if origin is not None:
        time = np.where(_alike(time, np.float64(origin), scale), origin, time)
    order = order_within(subject, time)
    ordered = time[order]
    same = np.append(False, _alike(ordered[1:], ordered[:-1], scale) & (np.diff(subject[order]) == 0))
    result = np.empty_like(time)
    result[order] = ordered[np.flatnonzero(~same)[np.cumsum(~same) - 1]]
    return result


def _alike(first: Floats, second: Floats | np.float64, tolerance: float) -> Bools:
    with np.errstate(over="ignore"):
        stored_short = (first == second.astype(np.float32)) | (second == first.astype(np.float32))
    return np.asarray((np.abs(first - second) <= tolerance) | stored_short)


def in_order(model: Model, rows: Visits) -> tuple[Visits, Bools]:
    """(The rows by subject and time, those that repeat the row before)

    At one time a visit comes first, then events in the file's order, and death last.
    """
    graph = graph_of(model)
    continuous = rows.kind == ObservationKind.CONTINUOUS
    event = rows.exact | continuous
    ended = ~(rows.allowed @ ~graph.absorbing)
    by_entry = rows.exact & (model.data.observation is not None or not model.data.continuous)
    has_event_times = histories_of(model).has_event_times
    comes_last = ended & event if has_event_times else ended
    stage = by_entry.astype(int) + comes_last
    in_file = slice(len(rows.table.frame))  # Rows made from a column of deaths come after these.
    direction = file_direction(rows.subject[in_file], rows.time[in_file])
    order = order_within(rows.subject, rows.time, stage, np.arange(len(stage)) * direction)
    visits, event = rows if (np.diff(order) > 0).all() else rows.take(order), event[order]
    tied = ~visits.first & (np.diff(visits.time, prepend=0) == 0) & (np.diff(stage[order], prepend=0) == 0)
    if not has_event_times or not tied.any():
        return visits, tied
    follows = tied & event & ~ended[order] & ~(visits.recorded & np.roll(visits.recorded, 1, axis=0)).any(axis=1)
    if not follows.any():
        return visits, tied
    moment = np.cumsum(~tied)
    first_of_its_kind = np.isin(np.arange(len(tied)), distinct(moment, visits.recorded)[1])
    visits.refuse(
        follows & ~first_of_its_kind,
        lambda row: (
            f"{graph.describe(visits.recorded[row])} is recorded twice at {visits.time[row]:.10g}, with another state "
            "between. Remove any repeated rows, or give these events slightly different times."
        ),
    )
    note = f"Kept the file's order for {count(int(follows.sum()), 'event')} at the same time as the row before."
    if at_entry := int((follows & (visits.time == visits.time[visits.first_where(visits.first)])).sum()):
        note += (
            f" At the very start of follow-up, {at_entry:,} of them count as moves with no time at risk, which raises "
            "the rate. If those people began in the later state, remove their first row."
        )
    visits = visits.take(slice(None), note)
    against = ~visits.first & (np.diff(order, prepend=0) * direction < 0) & (order < in_file.stop) & ~ended[order]
    unsure = follows & np.isin(visits.subject, visits.subject[against])
    if unsure.any():
        doubt = (
            f"For {count(int(unsure.sum()), 'event')} at the same time as another, the file's order is kept, but that "
            "subject's rows are not in order of time, so it may mean nothing. The wrong order counts the wrong moves. "
            "Sort the rows as things happened."
        )
        visits = replace(visits, doubts=(*visits.doubts, doubt))
    return visits, tied & ~follows


def file_direction(subject: Ints, time: Floats) -> int:
    """-1 if the file has the latest rows first."""
    steps = np.diff(time)[np.diff(subject) == 0]
    return -1 if (steps < 0).any() and not (steps > 0).any() else 1
