"""Simulating a model that moves in cycles. Each gap between visits is one move."""

from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from sojourn._errors import InputError
from sojourn._indexing import run_starts
from sojourn._kinds.cycles.process import CycleProcess
from sojourn._model.sections import Cohort
from sojourn._predict.process import process_of
from sojourn._predict.starting import start_shares
from sojourn._simulate.simulation import Simulator
from sojourn._simulate.true_states import TrueStates, choose
from sojourn._types import Floats, Ints


class CycleSimulator(Simulator):
    @cached_property
    def process(self) -> CycleProcess:
        return cast(CycleProcess, process_of(self.structure))

    def adapted(self, cohort: Cohort) -> Cohort:
        """One visit in each cycle, since each gap is one move."""
        cycle = self.process.cycle
        if "every" in cohort.model_fields_set and cohort.every != cycle:
            raise InputError(f"The model moves in cycles of {cycle:g}, and is seen once in each.")
        return cohort.model_copy(update={"every": cycle, "jitter": 0.0})

    def move_probabilities(self, frame: pd.DataFrame, gaps: Floats) -> Floats:
        """[rows, transitions], from each row to a visit that comes its gap later."""
        return self.process.transition_probabilities(self.parameters[None], frame)[..., 0]

    def next_states(self, frame: pd.DataFrame, gaps: Floats, state: Ints) -> Ints:
        graph = self.process.graph
        moving = self.move_probabilities(frame, gaps) * (graph.source == state[:, None])
        staying = (1 - moving.sum(axis=1)).clip(0)
        drawn = choose(np.column_stack([moving, staying]), self.rng)
        moves = drawn < len(graph.target)
        result = state.copy()
        result[moves] = graph.target[drawn[moves]]
        return result

    def true_states(self, subject: Ints, frame: pd.DataFrame, shares: Floats | None) -> TrueStates:
        first = run_starts(subject)
        last = np.roll(first, -1)
        time = frame[self.structure.model.data.time].to_numpy()
        state = np.zeros(len(frame), int)
        state[first] = choose(self._only_start(int(first.sum())) if shares is None else shares, self.rng)
        rows = np.flatnonzero(first & ~last)
        while len(rows):
            before = frame.iloc[rows].reset_index(drop=True)
            state[rows + 1] = self.next_states(before, time[rows + 1] - time[rows], state[rows])
            rows = rows[~last[rows + 1]] + 1
        frame = frame.assign(**self._side_outcomes(frame, state))
        never = np.zeros(len(state), bool)
        visit, hidden = np.arange(len(state)), np.empty((len(state), 0))
        return TrueStates(subject, frame, state, event=never, visit=visit, continuous=never, hidden=hidden)

    def _only_start(self, subjects: int) -> Floats:
        model = self.structure.model
        if model.initial is None or len(model.initial.states) > 1:
            raise InputError('To simulate a model that moves in cycles, say where people start with "from_state".')
        return np.tile(start_shares(model, {model.initial.states[0]: 1.0}), (subjects, 1))

    def _side_outcomes(self, frame: pd.DataFrame, state: Ints) -> dict[str, Floats]:
        outcomes = {}
        for name, by_state in self.process.side_outcome_probabilities(self.parameters[None], frame).items():
            drawn = self.rng.random(len(state)) < by_state[np.arange(len(state)), state, 0]
            outcomes[name] = np.where(self.process.graph.absorbing[state], np.nan, drawn)
        return outcomes
