"""Simulating an ordered probit, whose visits may be any time apart."""

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._kinds.cycles.rules import cycle_of
from sojourn._kinds.cycles.simulation import CycleSimulator
from sojourn._kinds.probit.rules import ELAPSED
from sojourn._likelihood.structure import Structure
from sojourn._model.sections import Cohort
from sojourn._model.spec import time_scale_of
from sojourn._simulate.replicator import Replica, Replicator
from sojourn._types import Floats


class ProbitSimulator(CycleSimulator):
    def adapted(self, cohort: Cohort) -> Cohort:
        if "every" in cohort.model_fields_set:
            return cohort
        return cohort.model_copy(update={"every": self.process.cycle})

    def move_probabilities(self, frame: pd.DataFrame, gaps: Floats) -> Floats:
        return super().move_probabilities(frame.assign(**{ELAPSED: gaps}), gaps)

    @staticmethod
    def replicator(structure: Structure, visits: Visits) -> Replicator:
        return ProbitReplicator(structure, visits)


class ProbitReplicator(Replicator):
    """The model is fitted pair by pair, so each row is drawn afresh from the observed one before it."""

    draws_whole_histories = False

    def __call__(self, parameters: Floats, rng: np.random.Generator) -> Replica:
        model, visits = self.structure.model, self.visits
        later = np.flatnonzero(~visits.first)
        before = visits.frame(time_scale_of(model)).iloc[later - 1].reset_index(drop=True)
        gaps = visits.time[later] - visits.time[later - 1]
        gaps = np.where(visits.timed[later], np.maximum(gaps, cycle_of(model)), gaps)  # To the visit that was due.
        state = visits.allowed.argmax(axis=1)
        state[later] = ProbitSimulator(self.structure, parameters, rng).next_states(before, gaps, state[later - 1])
        return Replica(visits, redrawn=state)
