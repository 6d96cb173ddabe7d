"""Simulating a continuous-time model."""

from sojourn._data.visits import Visits
from sojourn._kinds.continuous.replicas import ContinuousReplicator
from sojourn._kinds.continuous.true_histories import HistorySimulator
from sojourn._likelihood.structure import Structure
from sojourn._simulate.replicator import Replicator


class ContinuousSimulator(HistorySimulator):
    @staticmethod
    def replicator(structure: Structure, visits: Visits) -> Replicator:
        return ContinuousReplicator.of(structure, visits)
