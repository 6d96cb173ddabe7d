"""Tables with one row for each person: the bounds of an illness, or numbered visits side by side."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from sojourn._data.cohorts import Imported, arranged, dropping, in_order, people_of, require_roles
from sojourn._errors import InputError, count, listing, suggestion
from sojourn._model.death import names_death
from sojourn._tables.dates import holds_dates
from sojourn._tables.read import DataSource, read_table
from sojourn._tables.table import Table, Wanted


def import_one_row(
    source: DataSource,
    *,
    subject: str = "id",
    entry: str = "e",
    last_healthy: str = "l",
    diagnosis: str = "r",
    end: str = "t",
    ill: str = "dementia",
    died: str = "death",
    sheet: str | None = None,
) -> Imported:
    names = [entry, last_healthy, diagnosis, end, ill, died]
    table = read_table(source, Wanted([subject, *names], [subject], all_columns=True, sheet=sheet))
    roles = dict(zip(["entry", "last_healthy", "diagnosis", "end", "ill", "died"], names, strict=True))
    try:
        require_roles(table, "one-row", roles)
    except InputError as error:
        raise InputError(f'{error} If each event has its own time and status, the layout is "events".') from None
    start, healthy, found, last = map(table.numbers, names[:4])
    sick, dead = table.flags(ill, blank=False), table.flags(died, blank=False)
    people = people_of(table, subject, names)
    if clash := [name for name in ("age", "state") if name in people]:
        raise InputError(
            f"The file has a column {listing(clash)} already, which the visits need for their own. Rename it."
        )
    found = np.where(sick == 1, found, healthy)
    table.refuse(
        ~((start <= healthy) & (healthy <= found) & (found <= last)),
        lambda row: (
            f'"{entry}", "{last_healthy}", "{diagnosis}" (if ill) and "{end}" must be given and in that order, '
            f"but are {start[row]:g}, {healthy[row]:g}, {found[row]:g} and {last[row]:g}."
        ),
    )
    exact = (sick == 1) & (found == healthy)
    if exact.any():
        table.notes.append(
            f"For {count(int(exact.sum()), 'subject')}, the diagnosis is at the last healthy time, so that row is "
            "left out."
        )
    rows: list[tuple[Any, Any, Any]] = [
        (~(exact & (start == found)), start, "healthy"),
        ((healthy > start) & ~exact, healthy, "healthy"),
        (sick == 1, found, "dementia"),
        ((dead == 0) & (last > found), last, np.where(sick == 1, "dementia", "alive")),
        (dead == 1, last, "dead"),
    ]
    table.notes.append(
        'The states are "healthy", "dementia" and "dead". "alive" is last news after the last assessment.'
    )
    visits = in_order(*(people.assign(age=age, state=state)[own] for own, age, state in rows))
    return Imported(arranged(visits, "id", "age", "state"), table.notes)


def is_wide(table: Table) -> bool:
    return all(any(table.has(f"{stem}{gap}2") for gap in ("", "_", ".", " ")) for stem in ("age", "state"))


def import_wide(
    source: DataSource, *, subject: str = "id", time: str = "age", state: str = "state", sheet: str | None = None
) -> Imported:
    wanted = Wanted(
        [subject, f"{time}1", f"{time}_1", f"{state}1", f"{state}_1"], [subject], all_columns=True, sheet=sheet
    )
    table = read_table(source, wanted)
    series: dict[str, dict[int, str]] = defaultdict(dict)
    for name in table.frame.columns:
        match = re.fullmatch(r"(.*?\D)[_. ]?(\d+)", name.strip())
        if match and series[match[1].casefold()].setdefault(int(match[2]), name) != name:
            raise InputError(f'In {table.name}, two columns stand for "{match[1]}" at visit {int(match[2])}.')
    for stem in (time, state):
        if stem.casefold() not in series:
            raise InputError(
                f'There are no columns "{stem}1", "{stem}2", ... in {table.name}. {suggestion(stem, series)}'
            )
    numbers = series[time.casefold()].keys()
    if numbers != series[state.casefold()].keys():
        raise InputError(
            f'"{time}" and "{state}" are not numbered alike: see visit '
            f"{min(numbers ^ series[state.casefold()].keys())}."
        )
    # One numbered column alone, such as apoe4, is no series.
    series = {
        stem: own
        for stem, own in series.items()
        if len(own.keys() & numbers) > (stem not in (time.casefold(), state.casefold()))
    }
    people = people_of(
        table, subject, [name for own in series.values() for number, name in own.items() if number in numbers]
    )
    spelled = {time.casefold(): time, state.casefold(): state}
    if clash := [name for name in people.columns if name.casefold() in series]:
        raise InputError(f"The column {listing(clash)} has numbered columns of the same name. Rename it.")
    dated = any(holds_dates(table, name) for name in series[time.casefold()].values())
    parts = []
    for number in sorted(numbers):
        part = people.assign(
            **{
                spelled.get(stem, stem): table.column(own[number]).to_numpy()
                for stem, own in series.items()
                if number in own
            }
        )
        when, what = series[time.casefold()][number], series[state.casefold()][number]
        part[time] = part[time].mask(table.labels(when)[0] < 0) if dated else table.numbers(when)
        parts.append(part.assign(**{"\0order": number})[part[time].notna() | (table.labels(what)[0] >= 0)])
    visits = in_order(*parts, time="\0order").drop(columns="\0order")
    table.notes.append(
        f"Took {listing(spelled.get(stem, stem) for stem in series)} to be measured at each visit, and the rest "
        "to be constant."
    )
    if deaths := sum(names_death(str(own)) for own in visits[state][visits[time].isna()]):
        table.notes.append(
            f"There is no time for {count(deaths, 'death')}. Leaving those out makes death rates too low."
        )
    visits = dropping(visits, visits[time].isna(), "with a state but no time", table.notes).convert_dtypes()
    return Imported(arranged(visits.reset_index(drop=True), "id", time, state), table.notes)
