"""How a data set was written down, so that its replicas can be written in the same way."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._engine.intern import distinct
from sojourn._model.sections import Cohort
from sojourn._model.spec import Model, graph_of, time_scale_of
from sojourn._types import Bools, Floats, Ints


class RecordingHabits(NamedTuple):
    """The same for every replica."""

    frame: pd.DataFrame
    numbers: list[str]  # Of the subjects, from 0.
    cohort: Cohort  # With the shares of blanks.
    codes: Floats  # Of each row.
    # Each code for several states, widest first: its states, the rows that show whether it is used, and how often.
    sets: list[tuple[str, Bools, Bools, float]]
    event_codes: Floats  # [states]
    within_event_code: Bools  # [state entered, state left]: such a move would not be seen.
    usual_trials: dict[str, float]  # For each column of a marker's trials.

    @classmethod
    def of(cls, model: Model, visits: Visits, event: Bools) -> Self:
        free = ~event & (~visits.first | bool(model.initial))
        codes, sets = model.codes.get(model.data.state, {}), []
        for code in sorted(codes, key=lambda code: -len(codes[code])):
            states = graph_of(model).mask(codes[code])
            shown = ~(visits.recorded @ ~states) & free
            if len(codes[code]) > 1 and shown.any():
                sets.append((code, states, shown, (visits.recorded[shown] == states).all(axis=1).mean()))
        event_codes = _event_codes(model, visits.recorded[event])
        every_state = np.arange(len(model.states))
        frame = visits.frame(time_scale_of(model))
        trials = [marker.trials for marker in model.markers.values() if isinstance(marker.trials, str)]
        return cls(
            frame=frame,
            numbers=list(map(str, range(visits.first.sum()))),
            cohort=Cohort(missing=_missing(model, visits)),
            codes=_codes(model, visits.recorded),
            sets=sets,
            event_codes=event_codes,
            within_event_code=np.array(
                [_covers(model, event_codes[[own] * len(every_state)], every_state) for own in every_state]
            ),
            usual_trials={name: frame[name].median() for name in trials},
        )

    def visit_codes(self, model: Model, source: Ints, state: Ints, rng: np.random.Generator) -> Floats:
        """The code that each visit is recorded with, or None: as in its `source` row, where that shows it.

        A row outside a code's states does not show whether the code would have been used, so that is drawn.
        """
        coarse = self.codes[source]
        for code, states, shown, share in self.sets:
            covered = _covers(model, coarse, state)
            undecided = ~shown[source] & ~covered & (states[state] | pd.isna(coarse))
            coarse[undecided & (rng.random(len(state)) < share)] = code
        return coarse


def with_codes_for_sets(model: Model, visits: Visits) -> Model:
    """A column of deaths or of last news records sets of states that may have no code."""
    sets = visits.recorded[distinct(visits.recorded)[1]]
    names = [graph_of(model).names(own) for own in sets[pd.isna(_codes(model, sets)) & (sets.sum(axis=1) > 1)]]
    codes = model.codes.get(model.data.state, {}) | {" or ".join(own): tuple(own) for own in names}
    return model.model_copy(update={"codes": model.codes | {model.data.state: codes}}) if names else model


def _codes(model: Model, recorded: Bools) -> Floats:
    """For each row, the code of several states that it used, "" for a blank, or None."""
    codes = np.full(len(recorded), None, dtype=object)
    for code, states in model.codes.get(model.data.state, {}).items():
        if len(states) > 1:
            codes[(recorded == graph_of(model).mask(states)).all(axis=1)] = code
    codes[recorded.all(axis=1)] = ""
    return codes


def _covers(model: Model, codes: Floats, state: Ints) -> Bools:
    """Whether each row's code, which may be "" for a blank or None, allows its state."""
    covers = np.zeros(len(state), bool)
    for code, states in (model.codes.get(model.data.state, {}) | {"": model.states}).items():
        covers |= (codes == code) & graph_of(model).mask(states)[state]
    return covers


def _event_codes(model: Model, recorded: Bools) -> Floats:
    """For each state, how an entry into it was most often `recorded`."""
    codes = _codes(model, recorded)
    usual = [pd.Series(codes[own]).mode(dropna=False).tolist() for own in recorded.T]
    return np.array([found[0] if found and isinstance(found[0], str) else None for found in usual], dtype=object)


def _missing(model: Model, visits: Visits) -> dict[str, float]:
    """For each side column, the share of blanks among the rows that could have had a value."""
    graph, shares = graph_of(model), {}
    for column, table in model.codes.items():
        if column != model.data.state:
            covered = graph.mask(state for states in table.values() for state in states)
            eligible = ~visits.allowed[:, ~covered].any(axis=1)
            blank = visits.table.labels(column, list(table))[0][visits.position] < 0
            shares[column] = float(blank[eligible].mean()) if eligible.any() else 1.0
    return shares
