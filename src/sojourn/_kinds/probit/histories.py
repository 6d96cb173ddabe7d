"""Visits for an ordered probit, which needs one certain state in each row."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sojourn._data.histories import Histories, refuse_rows_after_death
from sojourn._data.visits import ObservationKind, Visits
from sojourn._errors import InputError, count
from sojourn._kinds.probit.rules import CURRENT, ELAPSED, PREVIOUS, ordered_of, stage_of
from sojourn._model.formula import parse_formula
from sojourn._model.spec import Model, graph_of
from sojourn._types import Bools


class ProbitHistories(Histories):
    has_event_times = False

    def checked(self, visits: Visits) -> Visits:
        model = self.model
        refuse_rows_after_death(model, visits)
        visits = _with_one_state_each(model, visits)
        visits = _with_recoveries_as_stays(model, visits)
        _check_moves(model, visits)
        visits = _with_timed_exits(model, visits)
        _check_elapsed(model, visits)
        return visits

    def events(self, visits: Visits) -> Bools:
        return visits.timed

    def supplied_values(self, visits: Visits) -> dict[str, Any]:
        state = pd.Categorical.from_codes(visits.allowed.argmax(axis=1), pd.Index(self.model.states))
        gaps = np.diff(visits.time, prepend=0)[~visits.first]
        return {PREVIOUS: state, CURRENT: state, ELAPSED: np.resize(gaps, len(state))}

    def require_estimable(self, visits: Visits) -> None:
        super().require_estimable(visits)
        seen = graph_of(self.model).names(~visits.first @ visits.allowed)
        for state in ordered_of(self.model).states[1:-1]:
            if state not in seen:
                raise InputError(
                    f'No later visit is in "{state}", so its cut has no estimate. Merge it with a neighbour.'
                )


def _with_one_state_each(model: Model, visits: Visits) -> Visits:
    blank = visits.blank
    if blank.all():
        raise InputError(f'"{model.data.state}" is blank in every row.')
    if blank.any():
        visits = visits.take(~blank, f"Left out {count(int(blank.sum()), 'row')} with a blank state.")
    graph, allowed = graph_of(model), visits.allowed
    visits.refuse(
        allowed.sum(axis=1) > 1,
        lambda row: f"an ordered probit needs one state in each row, but this allows {graph.describe(allowed[row])}.",
    )
    return visits


def _with_recoveries_as_stays(model: Model, visits: Visits) -> Visits:
    """Where the model has stages, a move to an earlier one counts as staying."""
    stage = np.array([stage_of(model).get(state, np.inf) for state in model.states])
    backwards = (stage[None] < stage[:, None]) & ~graph_of(model).absorbing[:, None]  # [from, to]
    recorded = visits.allowed.argmax(axis=1)
    state = recorded.copy()
    while ordered_of(model).stages:  # Mending one row can make the next a recovery.
        before = np.roll(state, 1)
        recovered = ~visits.first & backwards[before, recorded] & (state != before)
        if not recovered.any():
            break
        state[recovered] = before[recovered]
    notes = visits.notes
    if changed := int((state != recorded).sum()):
        notes += (f"Counted a recorded recovery as staying in {count(changed, 'row')}.",)
    settled = np.eye(len(stage), dtype=bool)[state]
    return replace(visits, allowed=settled, recorded=settled, notes=notes)


def _check_moves(model: Model, visits: Visits) -> None:
    graph = graph_of(model)
    possible = np.eye(len(model.states), dtype=bool)
    possible[graph.source, graph.target] = True
    state = visits.allowed.argmax(axis=1)
    before = np.roll(state, 1)
    visits.refuse(
        ~visits.first & ~possible[before, state] & ~graph.absorbing[before],
        lambda row: (
            f'the model makes this row impossible: it has no move from "{model.states[before[row]]}" in '
            f'{visits.row(row - 1)} to "{model.states[state[row]]}". See "from" in [exits], and "stages" in [ordered].'
        ),
    )


def _with_timed_exits(model: Model, visits: Visits) -> Visits:
    """Mark the exits that are at the moment of leaving, although the model does not say so: far more of their gaps
    are short than of those between visits."""
    gap = np.diff(visits.time, prepend=0)
    later = ~visits.first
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
    names = list(model.exits)
    using = [name for name in names if ELAPSED in parse_formula(model.exits[name].formula).variables]
    for timed in exits_at_own_times(model, visits) if using else ():
        for name in using:
            if ordered_of(model).method == "separate" or names.index(name) <= names.index(timed):
                raise InputError(
                    f'The rows for "{timed}" are at the moment of leaving, so there "{ELAPSED}" is set by the outcome '
                    f'and cannot predict it. Leave it out of the formula for "{name}" in [exits], and set the [time] '
                    "step to the usual gap between visits; or use a continuous-time model."
                )
