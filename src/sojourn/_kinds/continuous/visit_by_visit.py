"""Drawing a replica one row at a time, where each visit is set by the record before it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from sojourn._data.records import telling_rows
from sojourn._data.states import coded_states
from sojourn._data.visits import Visits
from sojourn._engine.intern import distinct
from sojourn._indexing import run_starts
from sojourn._kinds.continuous.recall import Recall, keys
from sojourn._kinds.continuous.visit_schedules import Schedule
from sojourn._model.spec import Model
from sojourn._simulate.simulation import Simulator
from sojourn._tables.table import Table
from sojourn._types import Bools, Floats, Ints


class Drawn(NamedTuple):
    """Rows as they are written, with the truth about each."""

    frame: pd.DataFrame
    subject: Ints
    state: Ints
    event: Bools
    graded: Bools  # The record may be wrong.
    hidden: Floats  # As in `TrueStates`.

    def recorded(self, model: Model) -> Bools:
        return coded_states(model, Table(self.frame[[model.data.state]]), model.data.state)

    def take(self, rows: Bools) -> "Drawn":
        return Drawn._make(own[rows] for own in self)


# From a schedule, and the latest row of each of its subjects if they are under way.
Draw = Callable[[Schedule, Drawn | None], Drawn]


def visit_by_visit(simulator: Simulator, visits: Visits, recall: Recall, planned: Schedule, draw: Draw) -> pd.DataFrame:
    """From the first visits that are `planned`. The `visits` may repeat the subjects of the `recall`."""
    model, rng = simulator.structure.model, simulator.rng
    ahead = planned.take(run_starts(planned.subject))
    drawn = draw(ahead, None)
    # These have an entry for each subject.
    first_row, person = np.flatnonzero(visits.first), ahead.subject % len(recall.entry)
    guides, records = ahead.record_row % len(recall.key), np.full(len(person), -1)
    covariate_rows, next_covariate_rows = ahead.covariate_row.copy(), ahead.covariate_row.copy()
    frames, subjects = [], []
    while True:
        drawn = drawn.take(run_starts(drawn.subject))  # After an event, the next visit is set afresh.
        frames.append(drawn.frame)
        subjects.append(drawn.subject)
        recorded = drawn.recorded(model)
        goes_on = (recorded @ ~simulator.ends_visits) & ~(drawn.event & simulator.ends_visits[drawn.state])
        drawn, recorded = drawn.take(goes_on), recorded[goes_on]
        who, time = drawn.subject, drawn.frame[model.data.time].to_numpy()
        if not len(who):
            break
        covariate_rows[who] = np.where(drawn.event, covariate_rows[who], next_covariate_rows[who])

        telling, (number, examples) = telling_rows(model, recorded), distinct(recorded)
        unseen = len(recall.key)  # No record of the data has this number.
        numbers = np.array([recall.records.get(recorded[row].tobytes(), unseen) for row in examples])
        records[who[telling]] = numbers[number[telling]]
        key = keys(records[who], telling, drawn.event, recall.group[person[who]], drawn.graded)
        guide, entry = guides[who], recall.entry[person[who]]
        strayed = (guide < 0) | (recall.key[guide] != key) | drawn.event
        guide[strayed] = recall.guides(key[strayed], (time - entry)[strayed], rng)
        due, guides[who], continuous = recall.next_visits(guide, time, entry, rng)

        seen = ~np.isnan(due)
        who, time, due, continuous = who[seen], time[seen], due[seen], (continuous & ~drawn.graded)[seen]
        if not len(who):
            break
        next_covariate_rows[who] = _latest_rows(visits, covariate_rows[who], due)
        record_row = np.where(guides[who] < 0, first_row[who], guides[who])
        pairs = (who, who), (time, due), (record_row, record_row), (covariate_rows[who], next_covariate_rows[who])
        schedule = Schedule._make(np.column_stack(own).ravel() for own in (*pairs, (continuous, continuous)))
        drawn = draw(schedule, drawn.take(seen))
    return pd.concat(frames, ignore_index=True).take(np.argsort(np.concatenate(subjects), kind="stable"))


def _latest_rows(visits: Visits, rows: Ints, time: Floats) -> Ints:
    """From some rows on, their subjects' last that are no later than the times."""
    while (later := ~visits.last[rows] & (visits.time.take(rows + 1, mode="clip") <= time)).any():
        rows = rows + later
    return rows
