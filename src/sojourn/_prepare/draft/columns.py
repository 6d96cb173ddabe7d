"""An unknown file, read as far as a draft needs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sojourn._data.cohorts.event_columns import events_in, unused_like_events
from sojourn._data.cohorts.layouts import TELLING_COLUMNS, layout_of
from sojourn._data.doubts.times import gaps_as_times
from sojourn._data.opening import reshaped
from sojourn._errors import InputError
from sojourn._model.death import names_death
from sojourn._model.sections import Data
from sojourn._prepare.draft.endings import closing_event_lines, refuse_a_row_for_each_event
from sojourn._prepare.draft.roles import (
    MOST_STATES,
    ONE_ROW_EACH,
    Guess,
    cannot_tell,
    columns_of_ends,
    guess_state,
    guess_time,
    is_filled,
    lacks_date_order,
    likely_subjects,
    looks_like_deaths,
    moments_in,
    numbers_in,
)
from sojourn._prepare.draft.text import key, listed, quoted, unsettled
from sojourn._tables.dates import holds_dates
from sojourn._tables.read import DataSource, read_table
from sojourn._tables.table import Table, Wanted
from sojourn._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Survey:
    """The rows that have a time and a state, in order."""

    table: Table
    keys: dict[str, str]  # Of [data].
    choices: list[str]  # Its further lines.
    layout: str | None
    remarks: list[str]
    rows: Ints  # In the table.
    subject: Ints
    time: Floats  # Days, if `dated`.
    dated: bool
    state: Ints  # In `labels`.
    labels: list[str]

    @cached_property
    def others(self) -> list[str]:
        header = list(self.table.frame.columns)
        return [name for name in header if name and name not in self.keys.values() and header.count(name) == 1]

    @cached_property
    def numeric(self) -> dict[str, Floats]:
        """The other columns that hold numbers."""
        found = {name: numbers_in(self.table, name) for name in self.others if name not in self.table.labelled}
        return {name: values[self.rows] for name, values in found.items() if values is not None}

    @cached_property
    def later(self) -> Ints:
        """The rows that follow another of their subject's."""
        return np.flatnonzero(np.diff(self.subject) == 0) + 1


def survey(source: DataSource, subject: str | None, time: str | None, state: str | None, sheet: str | None) -> Survey:
    names = [*filter(None, (subject, time, state)), "id", "age", "time", "state", *TELLING_COLUMNS]
    table = read_table(source, Wanted(names, [subject or "id"], all_columns=True, sheet=sheet))
    subjects = [str(table.column(subject).name)] if subject else likely_subjects(table)
    keys = {} if sheet is None else {"sheet": sheet}
    choices = list[str]()
    is_visits = table.has(state or "state") and not table.has("tstop")
    if layout := None if is_visits else layout_of(table, next(iter(subjects), None)):
        table, choices = _from_layout(table, layout, next(iter(subjects), "id"))
        keys["layout"] = layout
        (subject, time, state) = table.frame.columns[:3]
    else:
        subject = _repeating(table, subjects)
    table = replace(table, subject=subject)
    who = table.identifiers(subject)[0]

    guesses = {"time": Guess(str(table.column(time).name)) if time else guess_time(table, who, [subject, state])}
    time = guesses["time"].column
    guesses["state"] = Guess(str(table.column(state).name)) if state else guess_state(table, who, [subject, time])
    state = guesses["state"].column
    refuse_a_row_for_each_event(table, who, subject, time, state)
    for role, guess in guesses.items():
        if guess.rivals:
            question = f"Which column is the {role}? It is taken as {quoted(guess.column)}. For another, give --{role}."
            choices += unsettled(question, None, [f"{role} = {quoted(name)}" for name in guess.rivals])
    dated, when = holds_dates(table, time), moments_in(table, time)
    codes, labels = table.labels(state, merge_case=True)
    if not 2 <= len(labels) <= MOST_STATES:
        raise InputError(f'"{state}" has {len(labels):,} different values, unlike a state. Name that with --state.')
    died = np.array([*map(names_death, labels), False])[codes]
    if not dated and (evidence := gaps_as_times(who, when, died)):
        raise InputError(
            f'"{time}" looks like the gap since the row before: {evidence}. Add up the gaps, as with '
            f'data.groupby("{subject}")["{time}"].cumsum(), or name another column with --time.'
        )

    ends = columns_of_ends(table, who, time, [subject, time, state])
    keys |= {"subject": subject, "time": time, "state": state} | ends
    if "birth" in ends and not table.has("age"):  # The time is then age, and formulas can call it so.
        keys |= {"date": time, "time": "age"}
    if dated and lacks_date_order(table, [time, *ends.values()]):
        question = "Which comes first in a date, the day or the month? A fit needs one of these."
        choices += unsettled(question, None, ['date_order = "dmy"', 'date_order = "mdy"'])
    deaths = [] if died.any() or "death" in ends else list(filter(looks_like_deaths, table.frame.columns))
    closing = [] if died.any() or "death" in ends else closing_event_lines(table, who, time, [subject, time, state])
    choices += closing
    if deaths and not closing:
        question = f"Does {quoted(deaths[0])} record deaths? They are not used. They need rows, or a column of times."
        choices += unsettled(question, None, ['death = "COLUMN"  # Blank for survivors.', 'last_alive = "COLUMN"'])
    if "death" in ends and is_filled(table, who, ends["death"]):
        question = f"Did everyone die? {quoted(ends['death'])} is never blank, as it should be for survivors."
        choices += unsettled(question, None, [])
    rows = np.lexsort((died, when, who))
    rows = rows[(codes[rows] >= 0) & ~np.isnan(when[rows])]
    remarks = list(dict.fromkeys(table.notes))
    return Survey(table, keys, choices, layout, remarks, rows, who[rows], when[rows], dated, codes[rows], labels)


def _from_layout(table: Table, layout: str, subject: str) -> tuple[Table, list[str]]:
    """(The visits, further lines of [data])"""
    if layout in ("nacc", "adnimerge"):
        raise InputError(f'This is the layout "{layout}". Make visits of it: sojourn import {layout} FILE --out CSV')
    data = Data(subject=subject, time="age" if layout in ("one-row", "wide") else "time")
    if layout != "events":
        return reshaped(table, layout, data), []
    guessed = events_in(table)
    events = {state: tuple(filter(None, event)) for state, event in guessed.items()}
    line = f"events = {{ {', '.join(f'{key(state)} = {listed(own)}' for state, own in events.items())} }}"
    lines = [f"{line}  # Each state's time and status, from the columns' names."]
    if unused := unused_like_events(table, guessed):
        lines = unsettled(f"Are there more events, in {', '.join(map(quoted, unused))}?", lines[0], [])
    return reshaped(table, layout, data.model_copy(update={"events": events})), lines


def _repeating(table: Table, names: list[str]) -> str:
    """The first column whose values repeat, as a subject's do and those of a visit's id do not."""
    if not names:
        raise cannot_tell(table, "subject")
    counts = {name: table.column(name).nunique() for name in names}
    if found := [name for name in names if counts[name] < len(table.frame) and (counts[name] > 1 or name == names[0])]:
        return found[0]
    raise InputError(
        f'No "{names[0]}" has more than one row. If that is not the subject, name it with --subject. {ONE_ROW_EACH}'
    )
