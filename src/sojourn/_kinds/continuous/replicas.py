"""New outcomes for the subjects of a data set, seen as the data show that they would have been."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from sojourn._data.attendance import attended_states
from sojourn._data.frailty_units import FrailtyUnits
from sojourn._data.observation import feasible
from sojourn._data.read_visits import read_visits
from sojourn._data.visits import ObservationKind, Visits
from sojourn._errors import InputError
from sojourn._indexing import run_numbers, run_starts
from sojourn._kinds.continuous.follow_up_groups import FollowUpChoices
from sojourn._kinds.continuous.recall import Recall
from sojourn._kinds.continuous.recording_habits import RecordingHabits, with_codes_for_sets
from sojourn._kinds.continuous.true_histories import HistorySimulator, timeline_for
from sojourn._kinds.continuous.visit_by_visit import Drawn, visit_by_visit
from sojourn._kinds.continuous.visit_schedules import Schedule, planned_visits
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Timeline
from sojourn._model.death import dead_states
from sojourn._model.spec import Model, frailty_column, graph_of, time_scale_of
from sojourn._simulate.replicator import Replica, Replicator
from sojourn._simulate.simulation import TRUE_STATE, Simulator, simulator_class
from sojourn._simulate.true_states import after
from sojourn._tables.table import Table
from sojourn._types import Bools, Floats, Ints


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
    event: Bools  # The rows that are the moment of a transition.
    attended: Bools  # The final states in which visits go on.
    group: Ints  # [subjects], who are followed alike.
    unit: Ints  # [subjects], who share any frailty.
    recall: Recall | None  # Where the visits depend on the records.
    uncopied: tuple[str, ...]  # What else they or the covariates depend on.
    _timelines: dict[bytes, Timeline] = field(default_factory=dict)  # For the latest parameters.

    draws_whole_histories = True

    @classmethod
    def of(cls, structure: Structure, visits: Visits) -> Self:
        model = with_codes_for_sets(structure.model, visits)
        event = feasible(structure.model, visits).jump
        timed = _with_timed_states(model, visits, event) if model.data.observation else model
        attended = attended_states(model, visits)
        choices = FollowUpChoices.of(model, visits, event, attended)
        group = choices.groups(model)
        recall, uncopied = Recall.if_shown(model, choices, group, attended), tuple(choices.cautions(model, group))
        unit = FrailtyUnits.of(model, visits).unit
        return cls(replace(structure, model=timed), visits, model, event, attended, group, unit, recall, uncopied)

    @property
    def footnotes(self) -> tuple[str, ...]:
        return ("In the replicas, as in the data, follow-up depends on the last record.",) * (self.recall is not None)

    @property
    def cautions(self) -> tuple[str, ...]:
        return tuple(
            f"{fact}, which replicas cannot copy. So they, and any expected figures, bands and z of pairs of rows, may "
            "differ from the data under a true model. The test of fit is not affected."
            for fact in self.uncopied
        )

    def repeated(self, times: int) -> Self:
        event, group = np.tile(self.event, times), np.tile(self.group, times)
        unit = (self.unit + (self.unit.max() + 1) * np.arange(times)[:, None]).ravel()
        return replace(self, visits=self.visits.repeated(times), event=event, group=group, unit=unit, _timelines={})

    def __call__(self, parameters: Floats, rng: np.random.Generator) -> Replica:
        frame = self._written(parameters, rng, np.arange(len(self._habits.numbers)))
        table = _NumberedTable(frame, subject=self.reader.data.subject, numbers_as_text=self._habits.numbers)
        return Replica(read_visits(self.reader, table))

    def frame(self, parameters: Floats, rng: np.random.Generator) -> pd.DataFrame:
        frame = self._written(parameters, rng, np.array(self.visits.names))
        if column := frailty_column(self.reader):
            frame[column] = np.array(FrailtyUnits.of(self.reader, self.visits).names)[frame[column]]
        return frame.drop(columns=TRUE_STATE).reset_index(drop=True)

    @cached_property
    def _habits(self) -> RecordingHabits:
        return RecordingHabits.of(self.structure.model, self.visits, self.event)

    def _timeline(self, simulator: Simulator, shares: Floats | None) -> Timeline:
        key = simulator.parameters.tobytes()
        timeline = self._timelines.get(key)
        if timeline is None:
            timeline = timeline_for(simulator, self.visits.subject_number, self._habits.frame, shares)
            self._timelines.clear()
            self._timelines[key] = timeline
        return timeline

    def _written(self, parameters: Floats, rng: np.random.Generator, names: Any) -> pd.DataFrame:
        model, visits = self.structure.model, self.visits
        attended = tuple(graph_of(model).names(self.attended))
        simulator = simulator_class(model)(self.structure, parameters, rng, attended)
        assert isinstance(simulator, HistorySimulator)
        schedule = planned_visits(model, visits, self.event, self.attended, self.group, rng)
        draw = partial(self._drawn, simulator, names)
        if self.recall is not None:
            return visit_by_visit(simulator, visits, self.recall, schedule, draw)
        drawn = draw(schedule, None)
        if model.misclassification or model.markers:  # A record of death ends the visits, though it might be wrong.
            drawn = drawn.take(~after(~(drawn.recorded(model) @ ~simulator.ends_visits), drawn.subject))
        return drawn.frame

    def _drawn(self, simulator: HistorySimulator, names: Any, schedule: Schedule, latest: Drawn | None) -> Drawn:
        """For every subject from the start; or for some, from a first visit that is their `latest` row."""
        model, visits, habits = self.structure.model, self.visits, self._habits
        subject, time, pattern, own, continuous = schedule
        opens = run_starts(subject)
        frame = time_scale_of(model).moved(habits.frame.take(own).reset_index(drop=True), time)
        for column, trials in habits.usual_trials.items():
            frame[column] = frame[column].fillna(trials).round()
        shares = None if model.initial else visits.allowed[visits.first].astype(float)
        timeline = self._timeline(simulator, shares)
        if column_of_units := frailty_column(model):
            frame[column_of_units] = self.unit[subject]
        if latest is not None:
            shares = np.eye(len(model.states))[latest.state]
        carried = None if latest is None else latest.hidden
        rows = simulator.histories(timeline, run_numbers(opens), frame, shares, continuous, carried)
        hidden = habits.within_event_code[rows.state, np.roll(rows.state, 1)]
        rows = rows.take(~(rows.event & hidden & ~run_starts(rows.subject)))
        again = run_starts(rows.subject) & (latest is not None)
        # A row that is written again is thrown away, so it must not close the history.
        rows = replace(
            rows,
            subject=subject[opens][rows.subject],
            state=np.where(again, simulator.ends_visits.argmin(), rows.state),
        )
        source = pattern[rows.visit]
        coarse = np.where(
            rows.event, habits.event_codes[rows.state], habits.visit_codes(model, source, rows.state, simulator.rng)
        )
        made = simulator.written(rows, names, habits.cohort, {}, coarse, ~visits.graded[source])
        for column in model.markers:
            made[column] = made[column].where(visits.columns[column].notna().to_numpy()[source[made.index]])
        if model.data.weight:
            made[model.data.weight] = visits.weight[visits.first][rows.subject[made.index]]
        sure = rows.event | rows.continuous | (~visits.graded[source] & bool(model.data.known))
        graded = ~sure & bool(model.misclassification)
        kept = made.index
        drawn = Drawn(made, rows.subject[kept], rows.state[kept], rows.event[kept], graded[kept], rows.hidden[kept])
        return drawn if latest is None else drawn.take(~again[made.index])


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
