"""The time of each row, from numbers or from dates."""

from typing import NamedTuple

import numpy as np

from sojourn._data.partial_dates import by_subject, placed
from sojourn._data.ties import without_rounding
from sojourn._errors import count, listing
from sojourn._model.sections import closing_events, end_columns
from sojourn._model.spec import Model, origin_of, time_scale_of
from sojourn._tables.dates import YEAR, holds_dates, read_periods
from sojourn._tables.table import Table
from sojourn._types import Bools, Floats, Ints


class Times(NamedTuple):
    time: Floats  # Of each row.
    ends: dict[str, Floats]  # The columns of death and of last news, on the same scale.
    since_first_visit: bool


def read_times(model: Model, table: Table, subject: Ints, died: Bools) -> Times:
    """`died` marks the rows that record a death."""
    data, scale = model.data, time_scale_of(model)
    column = data.date or data.time
    end_roles = end_columns(data)
    ends = list(end_roles.values())
    statuses = dict.fromkeys(own.column for own in closing_events(data).values())
    dated = list(filter(None, [data.date, data.birth, *ends, *statuses]))
    # A simulated cohort has its times and its deaths worked out already.
    if dated and not any(map(table.has, dated)) and table.has(data.time) and not holds_dates(table, data.time):
        table.notes.append(
            f'There is no column {listing(dated)}, so "{data.time}" and the rows are taken as they stand.'
        )
        column = data.time
        ends = []
        data = data.model_copy(update={"date": None, "birth": None})
    from_dates = bool(data.date or data.birth or holds_dates(table, column))
    if not from_dates:
        time, *others = map(table.numbers, [column, *ends])
    else:
        roles = {"date": column, **end_roles, "birth": data.birth}
        names = {role: name for role, name in roles.items() if name}
        periods = read_periods(table, list(names.values()), data.date_order)
        days = placed(dict(zip(names, periods, strict=True)), subject, died)
        time, *others = (own for role, own in days.items() if role != "birth")
        origin = by_subject(np.fmin, subject, time)
        if data.birth:
            origin = _birth(table, data.birth, days["birth"], subject)
            table.refuse(time < origin, lambda _: f'"{column}" is before "{data.birth}".')
        time, *others = ((own - origin) / (YEAR / scale.per_year) for own in (time, *others))
        meaning = f"age in {scale.unit}" if data.birth else f"{scale.unit} since the first visit"
        table.notes.append(f'"{data.time}" is {meaning}, from dates.')
    table.refuse(np.isnan(time), lambda _: f'"{column}" is blank, but every row needs its time.')
    given = np.concatenate([time, *others])
    settled = without_rounding(np.tile(subject, 1 + len(others)), given, origin_of(model))
    if moved := int((np.abs(settled - given) > 0).sum()):
        table.notes.append(f"Took {count(moved, 'time')} to equal another that differs only by rounding.")
    time, *others = np.split(settled, 1 + len(others))
    return Times(time, dict(zip(ends, others, strict=True)), from_dates and not data.birth)


def _birth(table: Table, name: str, days: Floats, subject: Ints) -> Floats:
    earliest = by_subject(np.fmin, subject, days)
    table.refuse(np.isnan(earliest), lambda _: f'"{name}" is blank in all of this subject\'s rows.')
    table.refuse(days > earliest, lambda _: f'"{name}" differs between this subject\'s rows.')
    return earliest
