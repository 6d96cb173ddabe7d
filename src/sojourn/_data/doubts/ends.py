"""Columns for the start and the end of follow-up that are probably not what they are taken for."""

import numpy as np
import pandas as pd

from sojourn._data.cohorts.events import late_start_doubt
from sojourn._data.visits import Visits
from sojourn._indexing import run_starts
from sojourn._model.death import dead_states, names_death
from sojourn._model.sections import closing_events, end_columns
from sojourn._model.spec import Model, graph_of
from sojourn._model.time_scale import words_of

STATUS_WORDS = frozenset(["status", "event", "vital", "alive", "censored", "cens", "cnsr"])
_MANY = 30


def end_doubts(model: Model, visits: Visits) -> list[str]:
    checks = _forgotten_entry, _survivors_taken_as_dead, _absent_columns, _in_another_unit
    return [doubt for check in checks for doubt in check(model, visits)]


def _absent_columns(model: Model, visits: Visits) -> list[str]:
    """A simulated cohort has rows in their place. A file with neither has them under other names."""
    column = end_columns(model.data).get("death")
    final = graph_of(model).mask(list(closing_events(model.data))) | dead_states(model)
    if column is None or visits.table.has(column) or not (visits.allowed @ ~final).all():
        return []
    return [f'There is no column "{column}", and no row records what it would, so those rates are 0. Correct its name.']


def _in_another_unit(model: Model, visits: Visits) -> list[str]:
    data, table = model.data, visits.table
    names = [name for name in end_columns(data).values() if table.has(name) and data.missing.get(name) != ()]
    if not names or data.date or data.birth or visits.since_first_visit:
        return []
    rows = pd.DataFrame({name: table.numbers(name) for name in (data.time, *names)})
    latest = rows.groupby(table.identifiers(data.subject)[0]).max()
    span = rows[data.time].max() - rows[data.time].min()
    gaps = {name: (latest[name] - latest[data.time]).dropna() for name in names}
    return [
        f'"{name}" is typically {gap.median():,.4g} after the last visit, though all the visits span only {span:,.4g}. '
        f'If it is not on the scale of "{data.time}", rates of death are far too low.'
        for name, gap in gaps.items()
        if len(gap) >= _MANY and 0 < span < gap.median() / 3
    ]


def _forgotten_entry(model: Model, visits: Visits) -> list[str]:
    if model.data.layout != "events" or "entry" in model.data.columns or visits.time[visits.first].any():
        return []
    changes = ~visits.first & run_starts(visits.recorded.argmax(axis=1))
    return list(filter(None, [late_start_doubt(visits.time[changes], visits.time[visits.last])]))


def _survivors_taken_as_dead(model: Model, visits: Visits) -> list[str]:
    data, table = model.data, visits.table
    if not (data.death and table.has(data.death)) or data.missing.get(data.death) == ():
        return []
    died = ~(visits.allowed[visits.last] @ ~dead_states(model))
    others = (str(name) for name in table.header or table.frame.columns if name not in (data.death, data.state))
    statuses = [name for name in others if names_death(name) or words_of(name) & STATUS_WORDS]
    if len(died) < _MANY or np.mean(died) < 0.98 or not statuses:
        return []
    return [
        f'"{data.death}" is taken as the time of death of {int(died.sum()):,} of {len(died):,} subjects. If it is the '
        f'end of follow-up, and "{statuses[0]}" says who died, death rates are far too high. Then write events = '
        f'{{ STATE = ["{data.death}", "{statuses[0]}=VALUE"] }} under [data] in its place.'
    ]
