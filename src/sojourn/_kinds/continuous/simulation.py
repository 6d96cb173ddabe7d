"""Simulating a continuous-time model."""

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._kinds.continuous.replicas import ContinuousReplicator
from sojourn._kinds.continuous.true_histories import draw_histories, timeline_for
from sojourn._likelihood.structure import Structure
from sojourn._simulate.replicator import Replicator
from sojourn._simulate.simulation import Simulator
from sojourn._simulate.true_states import TrueStates
from sojourn._types import Floats, Ints


class ContinuousSimulator(Simulator):
    def true_states(self, subject: Ints, frame: pd.DataFrame, shares: Floats | None) -> TrueStates:
        continuous = np.full(len(subject), self.structure.model.data.continuous)
        return draw_histories(self, timeline_for(self, subject, frame, shares), subject, frame, shares, continuous)

    @staticmethod
    def replicator(structure: Structure, visits: Visits) -> Replicator:
        return ContinuousReplicator.of(structure, visits)
