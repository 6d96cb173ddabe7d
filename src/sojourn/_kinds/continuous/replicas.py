"""New outcomes for the subjects of a data set, seen on their own schedules."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from sojourn._data.attendance import attended_states
from sojourn._data.observation import feasible
from sojourn._data.read_visits import read_visits
from sojourn._data.visits import ObservationKind, Visits
from sojourn._engine.intern import distinct
from sojourn._errors import InputError
from sojourn._indexing import run_starts
from sojourn._kinds.continuous.true_histories import draw_histories, timeline_for
from sojourn._kinds.continuous.visit_schedules import planned_visits
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Timeline
from sojourn._model.death import dead_states
from sojourn._model.sections import Cohort
from sojourn._model.spec import Model, graph_of, time_scale_of
from sojourn._simulate.replicator import Replica, Replicator
from sojourn._simulate.simulation import TRUE_STATE, Simulator, simulator_class
from sojourn._tables.table import Table
from sojourn._types import Bools, Floats, Ints


class _Usual(NamedTuple):
    """How the data were recorded, which is the same for every replica."""

    frame: pd.DataFrame
    numbers: list[str]  # Of the subjects, from 0.
    cohort: Cohort  # With the shares of blanks.
    codes: Floats  # Of each row.
    # Each code for several states, widest first: its states, the rows that show whether it is used, and how often.
    sets: list[tuple[str, Bools, Bools, float]]
    event_codes: Floats  # [states]
    within_event_code: Bools  # [state entered, state left]: such a move would not be seen.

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
        return cls(
            frame=visits.frame(time_scale_of(model)),
            numbers=list(map(str, range(visits.first.sum()))),
            cohort=Cohort(missing=_missing(model, visits)),
            codes=_codes(model, visits.recorded),
            sets=sets,
            event_codes=event_codes,
            within_event_code=np.array(
                [_covers(model, event_codes[[own] * len(every_state)], every_state) for own in every_state]
            ),
        )


@dataclass(frozen=True, eq=False)
class _NumberedTable(Table):
    """Its subjects are numbers from 0, which need no reading."""

    numbers_as_text: list[str] = field(default_factory=list)

    def identifiers(self, name: str) -> tuple[Ints, list[str]]:
        return self.column(name).to_numpy(), self.numbers_as_text


@dataclass(frozen=True, eq=False)
class ContinuousReplicator(Replicator):
    """Makes data sets with the same people, covariates, first states and visits, and with states drawn afresh."""

    structure: Structure  # Its model lists as exact any final state whose entries were all timed.
    reader: Model  # The fitted one, with a code for every set of states that the data record.
    visits: Visits
    event: Bools  # The rows that are the moment of a transition.
    attended: Bools  # The final states in which visits go on.
    _timelines: dict[bytes, Timeline] = field(default_factory=dict)  # For the latest parameters.

    draws_whole_histories = True

    @classmethod
    def of(cls, structure: Structure, visits: Visits) -> Self:
        model = _with_codes(structure.model, visits)
        event = feasible(structure.model, visits).jump
        timed = _with_timed_states(model, visits, event) if model.data.observation else model
        return cls(replace(structure, model=timed), model, visits, event, attended_states(model, visits))

    def __call__(self, parameters: Floats, rng: np.random.Generator) -> Replica:
        frame = self._written(parameters, rng, np.arange(len(self._usual.numbers)))
        table = _NumberedTable(frame, subject=self.reader.data.subject, numbers_as_text=self._usual.numbers)
        return Replica(read_visits(self.reader, table))

    def frame(self, parameters: Floats, rng: np.random.Generator) -> pd.DataFrame:
        return (
            self._written(parameters, rng, np.array(self.visits.names)).drop(columns=TRUE_STATE).reset_index(drop=True)
        )

    @cached_property
    def _usual(self) -> _Usual:
        return _Usual.of(self.structure.model, self.visits, self.event)

    def _timeline(self, simulator: Simulator, shares: Floats | None) -> Timeline:
        key = simulator.parameters.tobytes()
        timeline = self._timelines.get(key)
        if timeline is None:
            timeline = timeline_for(simulator, self.visits.subject_number, self._usual.frame, shares)
            self._timelines.clear()
            self._timelines[key] = timeline
        return timeline

    def _written(self, parameters: Floats, rng: np.random.Generator, names: Any) -> pd.DataFrame:
        model, visits, usual = self.structure.model, self.visits, self._usual
        attended = tuple(graph_of(model).names(self.attended))
        simulator = simulator_class(model)(self.structure, parameters, rng, attended)
        subject, time, pattern, own = planned_visits(model, visits, self.event, self.attended, rng)
        frame = time_scale_of(model).moved(usual.frame.take(own).reset_index(drop=True), time)
        for marker in model.markers.values():
            if isinstance(marker.trials, str):
                frame[marker.trials] = frame[marker.trials].fillna(frame[marker.trials].median()).round()
        shares = None if model.initial else visits.allowed[visits.first].astype(float)
        continuous = visits.kind[own] == ObservationKind.CONTINUOUS
        rows = draw_histories(simulator, self._timeline(simulator, shares), subject, frame, shares, continuous)
        hidden = usual.within_event_code[rows.state, np.roll(rows.state, 1)]
        rows = rows.take(~(rows.event & hidden & ~run_starts(rows.subject)))
        source = pattern[rows.visit]
        coarse = np.where(rows.event, usual.event_codes[rows.state], self._visit_codes(source, rows.state, rng))
        made = simulator.written(rows, names, usual.cohort, {}, coarse, ~visits.graded[source])
        for column in model.markers:
            made[column] = made[column].where(visits.columns[column].notna().to_numpy()[source[made.index]])
        if model.data.weight:
            made[model.data.weight] = visits.weight[visits.first][rows.subject[made.index]]
        return made

    def _visit_codes(self, source: Ints, state: Ints, rng: np.random.Generator) -> Floats:
        """The code that each visit is recorded with, or None: as in its `source` row, where that shows it.

        A row outside a code's states does not show whether the code would have been used, so that is drawn.
        """
        coarse = self._usual.codes[source]
        for code, states, shown, share in self._usual.sets:
            covered = _covers(self.structure.model, coarse, state)
            undecided = ~shown[source] & ~covered & (states[state] | pd.isna(coarse))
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
