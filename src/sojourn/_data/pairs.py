"""Visits for an ordered probit, which needs one certain state in each row."""

from dataclasses import replace

import numpy as np

from sojourn._data.visits import Visits
from sojourn._errors import InputError, count
from sojourn._model.cycle_rules import stage_of
from sojourn._model.spec import Model, graph_of


def settled_visits(model: Model, visits: Visits) -> Visits:
    """Drop blank rows, apply the rule for recoveries, and refuse what one cycle cannot do."""
    assert model.ordered is not None
    graph = graph_of(model)
    if (blank := visits.blank).all():
        raise InputError(f'"{model.data.state}" is blank in every row.')
    if blank.any():
        visits = visits.take(~blank, f"Left out {count(int(blank.sum()), 'row')} with a blank state.")
    visits.refuse(
        visits.allowed.sum(axis=1) > 1,
        lambda row: (
            f"an ordered probit needs one state in each row, but this allows {graph.describe(visits.allowed[row])}."
        ),
    )
    stage = np.array([stage_of(model).get(state, np.inf) for state in model.states])
    undone = (stage[None] < stage[:, None]) & ~graph.absorbing[:, None] & bool(model.ordered.stages)
    recorded, first = visits.allowed.argmax(axis=1), visits.first
    state = recorded.copy()
    while (wrong := ~first & undone[np.roll(state, 1), recorded] & (state != np.roll(state, 1))).any():
        state[wrong] = np.roll(state, 1)[wrong]
    possible = np.eye(len(stage), dtype=bool)
    possible[graph.source, graph.target] = True
    before = np.roll(state, 1)
    visits.refuse(
        ~first & ~possible[before, state] & ~graph.absorbing[before],
        lambda row: (
            f'the model makes this row impossible: it has no move from "{model.states[before[row]]}" in '
            f'{visits.row(row - 1)} to "{model.states[state[row]]}". See "from" in [exits], and "stages" in [ordered].'
        ),
    )
    changed = int((state != recorded).sum())
    notes = [f"Counted a recorded recovery as staying in {count(changed, 'row')}."] * bool(changed)
    settled = np.eye(len(stage), dtype=bool)[state]
    return replace(visits, allowed=settled, recorded=settled, notes=(*visits.notes, *notes))
