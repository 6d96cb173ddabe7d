"""Columns for the start and the end of follow-up that are probably not what they are taken for."""

import numpy as np

from sojourn._data.cohorts.events import late_start_doubt
from sojourn._data.visits import Visits
from sojourn._indexing import run_starts
from sojourn._model.death import dead_states, names_death
from sojourn._model.spec import Model
from sojourn._model.time_scale import words_of

STATUS_WORDS = frozenset(["status", "event", "vital", "alive", "censored", "cens"])
_MANY = 30


def end_doubts(model: Model, visits: Visits) -> list[str]:
    return [*_forgotten_entry(model, visits), *_survivors_taken_as_dead(model, visits)]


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
