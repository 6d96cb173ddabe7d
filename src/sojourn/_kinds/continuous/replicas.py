"""New outcomes for the subjects of a data set, seen on their own schedules."""

import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from sojourn._data.attendance import attended_states
from sojourn._data.observation import feasible
from sojourn._data.read_visits import read_visits
from sojourn._data.visits import ObservationKind, Visits
from sojourn._engine.intern import distinct
from sojourn._errors import InputError, SojournWarning
from sojourn._indexing import run_starts
from sojourn._kinds.continuous.true_histories import draw_histories
from sojourn._kinds.continuous.visit_schedules import planned_visits
from sojourn._likelihood.structure import Structure
from sojourn._model.death import dead_states
from sojourn._model.sections import Cohort
from sojourn._model.spec import Model, graph_of, time_scale_of
from sojourn._simulate.replicator import Replica, Replicator
from sojourn._simulate.simulation import TRUE_STATE, simulator_class
from sojourn._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class ContinuousReplicator(Replicator):
    """Makes data sets with the same people, covariates, first states and visits, and with states drawn afresh."""

    structure: Structure  # Its model lists as exact any final state whose entries were all timed.
    reader: Model  # The fitted one, with a code for every set of states that the data record.
    visits: Visits
    event: Bools  # The rows that are the moment of a transition.
    attended: Bools  # The final states in which visits go on.

    draws_whole_histories = True

    @classmethod
    def of(cls, structure: Structure, visits: Visits) -> Self:
        model = _with_codes(structure.model, visits)
        event = feasible(structure.model, visits).jump
        timed = _with_timed_states(model, visits, event) if model.data.observation else model
        return cls(replace(structure, model=timed), model, visits, event, attended_states(model, visits))

    def __call__(self, parameters: Floats, rng: np.random.Generator) -> Replica:
        with warnings.catch_warnings(action="ignore", category=SojournWarning):
            return Replica(read_visits(self.reader, self.frame(parameters, rng)))

    def frame(self, parameters: Floats, rng: np.random.Generator) -> pd.DataFrame:
        model, visits = self.structure.model, self.visits
        attended = tuple(graph_of(model).names(self.attended))
        simulator = simulator_class(model)(self.structure, parameters, rng, attended)
        subject, time, pattern, own = planned_visits(model, visits, self.event, self.attended, rng)
        scale = time_scale_of(model)
        frame = scale.moved(visits.frame(scale).iloc[own].reset_index(drop=True), time)
        for marker in model.markers.values():
            if isinstance(marker.trials, str):
                frame[marker.trials] = frame[marker.trials].fillna(frame[marker.trials].median()).round()
        shares = None if model.initial else visits.allowed[visits.first].astype(float)
        rows = draw_histories(simulator, subject, frame, shares, visits.kind[own] == ObservationKind.CONTINUOUS)
        event_codes = _event_codes(model, visits.recorded[self.event])
        hidden = _covers(model, event_codes[rows.state], np.roll(rows.state, 1))  # A move within one code.
        rows = rows.take(~(rows.event & hidden & ~run_starts(rows.subject)))
        source = pattern[rows.visit]
        coarse = np.where(rows.event, event_codes[rows.state], self._visit_codes(source, rows.state, rng))
        made = simulator.written(
            rows, np.array(visits.names), Cohort(missing=_missing(model, visits)), {}, coarse, ~visits.graded[source]
        )
        for column in model.markers:
            made[column] = made[column].where(visits.columns[column].notna().to_numpy()[source[made.index]])
        if model.data.weight:
            made[model.data.weight] = visits.weight[visits.first][rows.subject[made.index]]
        return made.drop(columns=TRUE_STATE).reset_index(drop=True)

    def _visit_codes(self, source: Ints, state: Ints, rng: np.random.Generator) -> Floats:
        """The code that each visit is recorded with, or None: as in its `source` row, where that shows it.

        A row outside a code's states does not show whether the code would have been used, so that is drawn.
        """
        model, visits = self.structure.model, self.visits
        coarse = _codes(model, visits.recorded)[source]
        free = ~self.event & (~visits.first | bool(model.initial))
        sets = {code: own for code, own in model.codes.get(model.data.state, {}).items() if len(own) > 1}
        for code in sorted(sets, key=lambda code: -len(sets[code])):
            states = graph_of(model).mask(sets[code])
            within = ~(visits.recorded @ ~states)
            shown = within & free
            if not shown.any():
                continue
            share = (visits.recorded[shown] == states).all(axis=1).mean()
            undecided = ~(within & free)[source] & ~_covers(model, coarse, state) & (states[state] | pd.isna(coarse))
            coarse[undecided & (rng.random(len(state)) < share)] = code
        return coarse


def _with_codes(model: Model, visits: Visits) -> Model:
    """A column of deaths or of last news records sets of states that may have no code."""
    sets = visits.recorded[distinct(visits.recorded)[1]]
    names = [graph_of(model).names(own) for own in sets[pd.isna(_codes(model, sets)) & (sets.sum(axis=1) > 1)]]
    codes = model.codes.get(model.data.state, {}) | {" or ".join(own): tuple(own) for own in names}
    return model.model_copy(update={"codes": model.codes | {model.data.state: codes}}) if names else model


def _with_timed_states(model: Model, visits: Visits, event: Bools) -> Model:
    """Replicas must know in advance which changes get a row. Refuses kinds of row that leave that open."""
    graph = graph_of(model)
    continuous = visits.kind == ObservationKind.CONTINUOUS
    entered_at_visits = visits.allowed[~event & ~visits.first & ~(visits.allowed @ ~graph.absorbing)].any(axis=0)
    timed = graph.mask(model.data.exact) | (graph.absorbing & visits.allowed[event].any(axis=0) & ~entered_at_visits)
    watched_on = continuous & (visits.last | np.roll(continuous, -1))
    if (event & (visits.allowed @ ~timed) & ~watched_on).any():
        raise InputError(
            f'The data cannot be simulated again, since "{model.data.observation}" gives the moment of some changes '
            'and does not say which others would have had one. List states whose every entry is timed under "exact", '
            "and end each stretch of continuous observation with a continuous row that repeats the state."
        )
    data = model.data.model_copy(update={"exact": tuple(graph.names(timed))})
    return model.model_copy(update={"data": data, "dead": tuple(graph.names(dead_states(model)))})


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
