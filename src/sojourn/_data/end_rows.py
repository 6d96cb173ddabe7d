"""The rows that a column of deaths, of last news, or of the end of follow-up stands for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sojourn._data.histories import histories_of
from sojourn._data.statuses import flags_of
from sojourn._data.visits import ObservationKind, Visits
from sojourn._errors import InputError, count, listing
from sojourn._indexing import reduced_by_group
from sojourn._model.death import dead_advice, dead_states, guessed_dead, named_dead
from sojourn._model.sections import closing_events, closing_time
from sojourn._model.spec import Model, graph_of
from sojourn._types import Bools, Floats, Ints


def _states_of_death(model: Model, rows: Visits, dead: Bools, time_of_death: Floats) -> Bools:
    """What a column of deaths records: not a state such as "lost" that has rows of its own, all outside the column."""
    certain = rows.allowed & (rows.allowed.sum(axis=1) == 1)[:, None]
    named = named_dead(model)
    in_column = time_of_death[rows.subject] == rows.time
    apart = dead & certain.any(axis=0) & ~certain[in_column].any(axis=0)
    if not apart.any() or not (dead & ~apart).any():
        return dead
    if (apart & named).any() or not (dead & named).any():
        graph = graph_of(model)
        raise InputError(
            f'{graph.describe(apart)} has rows at times that "{model.data.death}" lacks, so it is not clear whether '
            'that column can mean it. Give every death a row, or list only what the column records as "dead".'
        )
    return np.asarray(dead & ~apart)


class _EndRows(NamedTuple):
    """One for each of some subjects."""

    source: Ints  # The subject's last row in the file, from which the new row takes its place and weight.
    time: Floats
    states: Bools  # [rows, states]


def with_end_rows(model: Model, rows: Visits, ends: dict[str, Floats]) -> Visits:
    """Add a row for each death, and one for the last news of each survivor, where those have columns."""
    if column := closing_time(model.data):
        return _with_closing_events(model, rows, column, ends[column])
    data, dead = model.data, _recordable_deaths(model)
    latest = reduced_by_group(np.fmax, rows.subject, rows.time)
    last_row = _last_rows(rows)
    died = _ever_among(rows, dead)
    added = []
    for name, times in ends.items():
        time = reduced_by_group(np.fmax, rows.subject, times)
        if name == data.death:
            _check_deaths(model, rows, times, time)
            wanted, states = ~np.isnan(time), _states_of_death(model, rows, dead, time)
            died |= wanted
        else:
            wanted, states = (time > latest) & ~died, ~dead
        added.append(_EndRows(last_row[wanted], time[wanted], np.tile(states, (wanted.sum(), 1))))
        rows.table.notes.append(f'Added {count(int(wanted.sum()), "row")} from "{name}".')
    if data.death and not data.last_alive and histories_of(model).has_event_times:
        rows.table.notes.append(
            'Survivors are followed to their last visit. If deaths are known for longer, set "last_alive" in [data], '
            "or death rates come out too high."
        )
    return _appended(model, rows, _EndRows._make(map(np.concatenate, zip(*added, strict=True))), dead)


def _last_rows(rows: Visits) -> Ints:
    last = np.zeros(rows.subject.max() + 1, int)
    np.maximum.at(last, rows.subject, np.arange(len(rows.time)))
    return last


def _ever_among(rows: Visits, states: Bools) -> Bools:
    """For each subject."""
    return np.isin(np.arange(rows.subject.max() + 1), rows.subject[~(rows.allowed @ ~states)])


def _with_closing_events(model: Model, rows: Visits, column: str, times: Floats) -> Visits:
    """Follow-up ends at one time for each subject: with one of the events, or with the news that there was none."""
    data, graph, table = model.data, graph_of(model), rows.table
    events = closing_events(data)
    final = graph.mask(list(events))
    untimed = final & ~graph.mask(data.exact)
    if untimed.any() and histories_of(model).has_event_times and not data.continuous:
        raise InputError(f'"{column}" holds exact times, so list {graph.describe(untimed)} under "exact" in [data].')
    time = _one_for_each(rows, column, times)
    happened = np.zeros((len(time), len(final)), bool)
    for (state, status), flags in zip(events.items(), flags_of(table, events.values()), strict=True):
        said = _one_for_each(rows, status.column, flags)
        _require_both(rows, (column, status.column), time, said)
        happened[:, model.states.index(state)] = said == 1
    own = happened[rows.subject]
    table.refuse(own.sum(axis=1) > 1, lambda row: f"follow-up cannot end in all of {listing(graph.names(own[row]))}.")
    table.refuse(
        ~(rows.allowed @ ~final) & ~((rows.allowed & own).any(axis=1) & (rows.time == time[rows.subject])),
        lambda row: f'the state is {graph.describe(rows.allowed[row])}, but "events" has no such event at this time.',
    )
    over = final | dead_states(model)
    ended = np.asarray(happened.any(axis=1))
    latest = reduced_by_group(np.fmax, rows.subject, rows.time)
    followed = ~ended & (time > latest) & ~_ever_among(rows, over)
    if early := int((~ended & (time < latest) & ~_ever_among(rows, over)).sum()):
        doubt = (
            f'For {count(early, "subject")} with no event, "{column}" is before the last visit, and is ignored. If '
            "they were followed for longer than that visit, the rates of the events are too high."
        )
        rows = replace(rows, doubts=(*rows.doubts, doubt))
    table.notes.append(
        f'Added from "{column}": {count(int(ended.sum()), "row")} for an event, and {int(followed.sum()):,} for the '
        "end of follow-up without one."
    )
    wanted = ended | followed
    states = np.where(ended[:, None], happened, ~over)
    return _appended(model, rows, _EndRows(_last_rows(rows)[wanted], time[wanted], states[wanted]), over)


def _one_for_each(rows: Visits, column: str, values: Floats) -> Floats:
    own = reduced_by_group(np.fmax, rows.subject, values)
    rows.table.refuse(values < own[rows.subject], lambda _: f'"{column}" differs between this subject\'s rows.')
    return own


def _require_both(rows: Visits, columns: tuple[str, str], time: Floats, status: Floats) -> None:
    """With neither, follow-up ends at the last visit."""
    lacks_time, lacks_status = np.isnan(time)[rows.subject], np.isnan(status)[rows.subject]
    rows.table.refuse(
        lacks_time != lacks_status,
        lambda row: (
            f'"{columns[int(lacks_status[row])]}" is blank in all of this subject\'s rows, so it is not known how '
            "follow-up ends."
        ),
    )
    if neither := len(np.unique(rows.subject[lacks_time])):
        rows.table.notes.append(
            f'For {count(neither, "subject")} with no "{columns[0]}", follow-up ends at the last visit.'
        )


def _recordable_deaths(model: Model) -> Bools:
    """The states that a column of deaths could mean: those of death that are exact, if any is."""
    dead, exact = dead_states(model), graph_of(model).mask(model.data.exact)
    if (dead & exact).any():
        return dead & exact
    if model.data.death and (histories_of(model).has_event_times or not dead.any()):
        raise InputError(
            f'"{model.data.death}" holds exact deaths, so list the state of death under "exact" in [data].'
        )
    return dead


def _check_deaths(model: Model, rows: Visits, in_column: Floats, time_of_death: Floats) -> None:
    column, own = model.data.death, time_of_death[rows.subject]
    rows.table.refuse(in_column < own, lambda _: f'"{column}" differs between this subject\'s rows.')
    rows.table.refuse(
        ~(rows.allowed @ ~guessed_dead(model)) & (own != rows.time),
        lambda row: (
            f"{graph_of(model).describe(rows.allowed[row])} counts as death, since it is final and timed exactly, but "
            f'"{column}" has no death at this time. {dead_advice(model)}'
        ),
    )


def _appended(model: Model, rows: Visits, added: _EndRows, dead: Bools) -> Visits:
    both = rows.take(np.append(np.arange(len(rows.time)), added.source))
    new = np.arange(len(both.time)) >= len(rows.time)
    kind = np.where(added.states @ dead, ObservationKind.EXACT, ObservationKind.UNSTATED)
    if model.data.continuous:
        kind[:] = ObservationKind.CONTINUOUS
    return replace(
        both,
        kind=np.append(rows.kind, kind).astype(np.int8),
        time=np.append(rows.time, added.time),
        recorded=np.vstack([rows.recorded, added.states]),
        allowed=np.vstack([rows.allowed, added.states]),
        graded=both.graded & ~new,
        exact=np.append(rows.exact, ~(added.states @ ~graph_of(model).mask(model.data.exact))),
        columns=both.columns.mask(np.broadcast_to(new[:, None], both.columns.shape)),
    )
