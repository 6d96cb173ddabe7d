"""Visits for an ordered probit, which needs one certain state in each row."""

from dataclasses import replace

import numpy as np

from sojourn._data.visits import ObservationKind, Visits
from sojourn._errors import InputError, count
from sojourn._model.cycle_rules import stage_of
from sojourn._model.cycles import ELAPSED
from sojourn._model.formula import parse_formula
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
    visits = replace(visits, allowed=settled, recorded=settled, notes=(*visits.notes, *notes))
    visits = _with_timed_exits(model, visits)
    _check_elapsed(model, visits)
    return visits


def _with_timed_exits(model: Model, visits: Visits) -> Visits:
    """Mark the exits that are at the moment of leaving, although the model does not say so: far more of their gaps
    are short than of those between visits."""
    gap, later = np.diff(visits.time, prepend=0), ~visits.first
    at_visit = later & (visits.allowed @ ~graph_of(model).mask(model.exits))
    short = gap < (np.quantile(gap[at_visit], 0.05) if at_visit.any() else 0.0) * (1 - 1e-6)
    for name in model.exits:
        there = visits.allowed[:, model.states.index(name)]
        rows = later & there & ~np.roll(there, 1) & ~visits.timed
        if short[rows].sum() > 0.2 * rows.sum() + 2:
            doubt = (
                f'The rows for "{name}" come sooner than visits do, so they are taken to be at the moment of leaving.'
            )
            kind = np.where(rows, ObservationKind.EXACT, visits.kind).astype(np.int8)
            visits = replace(visits, kind=kind, doubts=(*visits.doubts, doubt))
    return visits


def exits_at_own_times(model: Model, visits: Visits) -> list[str]:
    """The exits whose rows are at the moment of leaving, and not at the next visit."""
    timed = (visits.timed & ~visits.first) @ visits.allowed
    return [name for name in model.exits if timed[model.states.index(name)]]


def _check_elapsed(model: Model, visits: Visits) -> None:
    """An exit's regression sees the pairs that end in it, or in any exit not yet taken."""
    assert model.ordered is not None
    names = list(model.exits)
    using = [name for name in names if ELAPSED in parse_formula(model.exits[name].formula).variables]
    for timed in exits_at_own_times(model, visits) if using else ():
        for name in using:
            if model.ordered.method == "separate" or names.index(name) <= names.index(timed):
                raise InputError(
                    f'The rows for "{timed}" are at the moment of leaving, so there "{ELAPSED}" is set by the outcome '
                    f'and cannot predict it. Leave it out of the formula for "{name}" in [exits], and set the [time] '
                    "step to the usual gap between visits; or use a continuous-time model."
                )
