"""One row for each person, with a time and a status for each kind of event, as in survival's mgus2."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from sojourn._data.cohorts import EXACT_TIMES_NOTE, Imported, arranged, naming, people_of, read_moments
from sojourn._data.cohorts.event_columns import Event, events_in, unused_like_events
from sojourn._data.cohorts.event_rows import with_one_row_each, with_plain_statuses
from sojourn._data.partial_dates import placed_events
from sojourn._data.ties import without_rounding
from sojourn._errors import InputError, count, listing
from sojourn._model.death import names_death
from sojourn._tables.dates import YEAR, date_texts, decimal_years, has_years_alone, read_periods
from sojourn._tables.read import DataSource, read_table
from sojourn._tables.table import Table, Wanted
from sojourn._types import Bools, Floats

_HOW = "Name each with --event STATE=TIME,STATUS, as in --event dead=futime,death."
LATE_START = "Follow-up is taken to start at 0"
_KEEP_THEM = "To assume that nothing happened unwatched, blank the times of what did not happen, and name no status."


def _given(events: Mapping[str, str | Sequence[str]]) -> dict[str, Event]:
    found = {}
    for state, own in events.items():
        columns = [name.strip() for name in own.split(",")] if isinstance(own, str) else list(own)
        if len(columns) not in (1, 2, 3):
            raise InputError(
                f'The event "{state}" needs the column of its time, then any status, and then any choice of rows.'
            )
        found[state] = Event(*columns)
    return found


def import_events(
    source: DataSource,
    *,
    subject: str = "id",
    events: Mapping[str, str | Sequence[str]] | None = None,
    entry: str | None = None,
    end: str | None = None,
    initial: str = "entry",
    date_order: str | None = None,
    sheet: str | None = None,
) -> Imported:
    given = _given(events or {})
    named = [name.partition("=")[0] for event in given.values() for name in event if name]
    wanted = Wanted([subject, *named, *filter(None, (entry, end))], [subject], subject, all_columns=True, sheet=sheet)
    table = read_table(source, wanted)
    entry, end = (own or (role if table.has(role) else None) for role, own in (("entry", entry), ("end", end)))
    bounds = [name for name in (entry, end) if name]
    found = given or events_in(table)
    if not found:
        raise InputError(f"No pair of columns in {table.name} looks like an event's time and status. {_HOW}")
    if not given:
        pairs = "; ".join(f'"{state}" from {listing(filter(None, event))}' for state, event in found.items())
        others = unused_like_events(table, found)
        unused = f" Left {listing(others)} as covariates." if others else ""
        table.notes.append(f"Took the events from the columns' names: {pairs}.{unused} To choose, give --event.")
    for state, event in found.items():
        if event.status is None:
            table.notes.append(f'Where "{event.time}" is missing, "{state}" is taken not to have happened.')
    if initial in found:
        raise InputError(f'"{initial}" is both an event and the state at the start. Name that with --initial.')
    if end is None and not any(event.status for event in found.values()):
        raise InputError(f"No event has a status, so nothing says when follow-up ends. Name that with {naming('end')}.")
    table, found = with_one_row_each(with_plain_statuses(table, found), subject, found)
    people = people_of(table, subject, [*(name for event in found.values() for name in event if name), *bounds])

    names = [*(event.time for event in found.values()), *bounds]
    moments, dated = read_moments(table, names, date_order)
    if dated and entry is None:
        raise InputError(f"The times are dates, so follow-up needs its start. Name that with {naming('entry')}.")
    happened = np.column_stack(
        [_happened(table, own, time) for own, time in zip(found.values(), moments, strict=False)]
    )
    if dated:
        moments = placed_events(read_periods(table, names, date_order), happened, list(map(names_death, found)))
    elif entry:
        moments = _with_years_placed(table, names, moments, happened, list(found))
    person = np.tile(np.arange(len(people)), len(moments))
    moments = np.split(without_rounding(person, np.concatenate(moments), None), len(moments))
    times = np.column_stack(moments[: len(found)])
    start = moments[len(found)] if entry else np.zeros(len(people))
    table.refuse(np.isnan(start), lambda _: f'"{entry}" is blank.')
    table.refuse((times < start[:, None]).any(axis=1) & (entry is None), lambda _: "a time is below 0.")
    last = np.fmax(np.fmax.reduce(times, axis=1), moments[-1] if end else np.nan)
    table.refuse(np.isnan(last), lambda _: "no time says when follow-up ends.")
    table.refuse(last < start, lambda _: f'follow-up ends before "{entry}". If the times run from that, rename it.')

    if entry is None and (doubt := late_start_doubt(times[happened], last)):
        table.notes.append(doubt)

    states = list(found)
    _check_earlier_events(table, states, happened & (times < start[:, None]))
    final = _final_events(table, found, times, happened, last)
    stop = _end_of_follow_up(table, states, times, happened, last)
    table.refuse(stop < start, lambda _: "follow-up for an event ends before it starts.")
    frames = [pd.DataFrame({"person": np.arange(len(people)), "time": start, "rank": -1, "state": initial})]
    for number, state in enumerate(states):
        who = np.flatnonzero(happened[:, number] & (times[:, number] <= stop))
        rank = number + len(states) * final[number]
        frames.append(pd.DataFrame({"person": who, "time": times[who, number], "rank": rank, "state": state}))
    rows = _with_ends(
        pd.concat(frames, ignore_index=True), start, stop, [states[number] for number in np.flatnonzero(final)]
    )

    own = pd.DataFrame({"time": date_texts(rows["time"].to_numpy()) if dated else rows["time"], "state": rows["state"]})
    visits = pd.concat([people.iloc[rows["person"]].reset_index(drop=True), own], axis=1)
    since = f'at "{entry}"' if entry else 'at time 0, since no column is named as "entry"'
    note = f'Follow-up starts {since}. The state is "{initial}", and then the latest event. {EXACT_TIMES_NOTE}'
    return Imported(arranged(visits, "id", "time", "state"), [*table.notes, note])


def _with_years_placed(
    table: Table, names: list[str], moments: list[Floats], happened: Bools, states: list[str]
) -> list[Floats]:
    """Among decimal years, a year alone is a partial date."""
    periods = decimal_years(table, names) if any(map(has_years_alone, moments)) else None
    if periods is None:
        return moments
    days = placed_events(periods, happened, list(map(names_death, states)))
    return [1970 + own / YEAR for own in days]


def _check_earlier_events(table: Table, states: list[str], earlier: Bools) -> None:
    for state, own in zip(states, earlier.T, strict=True):
        if names_death(state):
            table.refuse(own, lambda _: "the death comes before follow-up starts.")
        elif own.any():
            table.notes.append(f'For {count(int(own.sum()), "subject")}, "{state}" came before follow-up started.')


def late_start_doubt(events: Floats, ends: Floats) -> str | None:
    """For follow-up that is taken to start at 0, if its events and ends look like ages or calendar years."""
    times = np.append(events, ends)
    if len(events) < 10 or times.min() <= np.ptp(times) / 2:
        return None
    return (
        f"{LATE_START}, but nothing happens before {times.min():g}. If people entered later, that "
        f"makes every rate too low. Name the time of entry with {naming('entry')}."
    )


def _happened(table: Table, event: Event, time: Floats) -> Bools:
    if event.status is None:
        return np.asarray(~np.isnan(time))
    status = table.flags(event.status)
    table.refuse(np.isnan(status), lambda _: f'"{event.status}" is blank, so it is not known what happened.')
    table.refuse((status == 1) & np.isnan(time), lambda _: f'"{event.status}" is 1, but "{event.time}" is blank.')
    return np.asarray(status == 1)


def _final_events(table: Table, found: dict[str, Event], times: Floats, happened: Bools, last: Floats) -> Bools:
    """Deaths, and the events at which follow-up always ends."""
    followed = happened & (times < last[:, None])
    for number, (state, event) in enumerate(found.items()):
        if names_death(state):
            later = happened & (times > times[:, [number]])
            wrong = happened[:, number] & later.any(axis=1)
            table.refuse(wrong, lambda _, time=event.time: f'an event comes after the death at "{time}".')  # type: ignore[misc]
    deaths = np.array([names_death(state) for state in found])
    return np.asarray(deaths | (~followed.any(axis=0) & ~deaths.any()))


def _end_of_follow_up(table: Table, states: list[str], times: Floats, happened: Bools, last: Floats) -> Floats:
    """The state is known only while every event is watched for. One that stops at another event was ruled out by it."""
    at_an_event = ((times[:, :, None] == times[:, None, :]) & happened[:, None, :]).any(axis=2)
    unwatched = np.where(~happened & ~at_an_event & (times < last[:, None]), times, np.nan)
    stop = np.fmin(np.fmin.reduce(unwatched, axis=1), last)
    early = stop < last
    if early.any():
        lost = happened & (times > stop[:, None])
        which = listing(np.array(states)[~np.isnan(unwatched).all(axis=0)])
        table.notes.append(
            f"For {count(int(early.sum()), 'subject')}, follow-up for {which} ends before the rest. Their rows stop "
            f"there, since the state is unknown after it, which leaves out {count(int(lost.sum()), 'later event')}"
            + (f": {listing(np.array(states)[lost.any(axis=0)])}. {_KEEP_THEM}" if lost.any() else ".")
        )
    return np.asarray(stop)


def _with_ends(rows: pd.DataFrame, start: Floats, stop: Floats, final: list[str]) -> pd.DataFrame:
    """In order, from the state at entry to a row that repeats the last one where follow-up goes on after it."""
    before = (rows["time"] < start[rows["person"]]) | (rows["rank"] < 0)
    earlier = rows[before].assign(is_event=rows["rank"][before] >= 0)
    opening = earlier.sort_values(["person", "is_event", "time", "rank"]).groupby("person").tail(1)
    rows = pd.concat([opening.assign(time=start, rank=-1).drop(columns="is_event"), rows[~before]])
    rows = rows.sort_values(["person", "time", "rank"])
    latest = rows.groupby("person").tail(1)
    closing = latest.assign(time=stop)[(latest["time"].to_numpy() < stop) & ~latest["state"].isin(final).to_numpy()]
    return pd.concat([rows, closing]).sort_values(["person", "time", "rank"], ignore_index=True)
