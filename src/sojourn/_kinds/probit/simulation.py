"""Simulating an ordered probit, whose visits may be any time apart."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sojourn._data.visits import ObservationKind, Visits
from sojourn._kinds.cycles.rules import cycle_of
from sojourn._kinds.cycles.simulation import CycleSimulator
from sojourn._kinds.probit.rules import ELAPSED, ordered_of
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
        """A death at its own date is put at the visit that was due, where one that is drawn would be."""
        timed = visits.timed & ~visits.first
        time = np.where(
            timed, np.maximum(visits.time, np.roll(visits.time, 1) + cycle_of(structure.model)), visits.time
        )
        kind = np.where(timed, ObservationKind.VISIT, visits.kind).astype(np.int8)
        at_visits = replace(visits, time=time, kind=kind, exact=visits.exact & ~timed)
        return ProbitReplicator(structure, at_visits, has_moved_exits=bool((time > visits.time).any()))


@dataclass(frozen=True, eq=False)
class ProbitReplicator(Replicator):
    """The model is fitted pair by pair, so each row is drawn afresh from the observed one before it."""

    has_moved_exits: bool

    draws_whole_histories = False

    @property
    def footnotes(self) -> tuple[str, ...]:
        moved = ["Exits at their own dates are counted at the visit that was due."] * self.has_moved_exits
        rescaled = ["Expected figures are from the rescaled rows, which separate regressions need not match."]
        return *moved, *rescaled * (ordered_of(self.structure.model).method == "separate")

    def __call__(self, parameters: Floats, rng: np.random.Generator) -> Replica:
        model, visits = self.structure.model, self.visits
        later = np.flatnonzero(~visits.first)
        before = visits.frame(time_scale_of(model)).iloc[later - 1].reset_index(drop=True)
        gaps = visits.time[later] - visits.time[later - 1]
        state = visits.allowed.argmax(axis=1)
        state[later] = ProbitSimulator(self.structure, parameters, rng).next_states(before, gaps, state[later - 1])
        return Replica(visits, redrawn=state)
