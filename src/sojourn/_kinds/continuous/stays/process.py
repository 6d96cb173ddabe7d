"""The process of a semi-Markov model, which must know how long people have been in their states at the start."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._engine.flows import Flows
from sojourn._errors import ConvergenceError, InputError
from sojourn._kinds.continuous.course import standing_still
from sojourn._kinds.continuous.process import ContinuousProcess
from sojourn._kinds.continuous.stays.following import Following, Mesh
from sojourn._kinds.continuous.stays.known_stays import KnownStays
from sojourn._kinds.continuous.stays.meshes import fine_enough, for_life, scaled_to
from sojourn._kinds.continuous.stays.walk import StayWalk
from sojourn._likelihood.design_matrix import DesignMatrix
from sojourn._likelihood.smooth import representative_cases
from sojourn._likelihood.structure import at_times
from sojourn._limits import require_time
from sojourn._model.expression import STAY
from sojourn._model.stays import Stay
from sojourn._predict.process import FollowUp, Solution
from sojourn._predict.profiles import Profiles
from sojourn._predict.walks import Walk
from sojourn._types import Bools, Floats

_NEVER_LEAVE, _FOR_EVER = 1e-6, 1e295  # An interval shows such a time as infinite.
_MOST_POINTS = 4_000_000
_SECONDS_A_POINT, _MOST_MINUTES = 4e-8, 10.0


@dataclass(frozen=True, eq=False)
class StayProcess(ContinuousProcess):
    told: KnownStays | None = None

    @property
    def known(self) -> KnownStays:
        return self.told or KnownStays(self.structure)

    def after_stay(self, stay: Stay | None) -> Self:
        return replace(self, told=replace(self.known, stay=stay))

    def given(self, history: Visits, estimates: Floats) -> Self:
        return replace(self, told=KnownStays.of_history(self.structure, history, estimates))

    def footnotes(self, from_start: bool) -> list[str]:
        return self.known.footnotes() if from_start else []

    def steps(self, estimates: Floats, people: pd.DataFrame, elapsed: Floats, stop: Bools) -> Floats:
        raise InputError("A model with stay() cannot be validated: its chances do not multiply from step to step.")

    def walk(self, estimates: Floats, profiles: pd.DataFrame, follow_up: FollowUp) -> Walk:
        """Each person's stay so far is drawn from the nodes of a fine mesh."""
        mesh, found = Mesh(nodes=20), []
        outset = self.known.outset(estimates[None], profiles, follow_up, mesh)
        following = Following.of(self.structure, follow_up, outset, profiles, mesh)
        for row in range(len(profiles)):
            own = outset if outset.states is None else outset._replace(states=outset.states[:, row])
            found.append(following.stays_at_start(profiles[row : row + 1], estimates, own))
        stays, chances = (np.stack(own, axis=1).reshape(-1, own[0].shape[1]) for own in zip(*found, strict=True))
        return StayWalk(self.structure, estimates, profiles, follow_up, stays, chances)

    def _design(self, profiles: pd.DataFrame, times: Floats) -> DesignMatrix:
        frame = at_times(profiles[[*self.covariates, self.scale.column, STAY]], self.scale, times)
        return self.structure.design(self.structure.rates, frame)

    def solve(self, draws: Floats, profiles: Profiles, follow_up: FollowUp) -> Solution:
        frame = profiles.frame
        cases = np.unique(representative_cases(frame.reset_index(drop=True)).index)
        self.known.caution(draws[0], frame.iloc[cases], follow_up)

        def for_cases(mesh: Mesh, own: FollowUp) -> Flows:
            initial = own.each_initial(len(frame), len(draws))[:, :, cases]
            return self._on(mesh, draws[:1], Profiles(frame.iloc[cases]), replace(own, initial=initial))

        mesh = Mesh()
        if follow_up.until_empty is not None:
            follow_up, mesh = for_life(for_cases, follow_up, self.graph, self.scale.per_year, len(draws) > 1)
        elapsed = follow_up.ends - follow_up.start
        if not elapsed[-1] or not follow_up.initial.any():
            return Solution(standing_still(follow_up, profiles, len(draws), len(self.graph.source)), elapsed)
        fine, rough = fine_enough(for_cases, follow_up, mesh, for_all=len(cases) == len(frame))
        flows = self._on(fine, draws[:1], profiles, follow_up)
        if len(draws) > 1:
            flows = Flows._make(map(scaled_to, flows, self._on(rough, draws, profiles, follow_up)))
        if follow_up.until_empty is not None and not follow_up.discount:
            stuck = (flows.occupancy > _NEVER_LEAVE) & follow_up.until_empty[:, None, None, None]
            flows.time[stuck] = _FOR_EVER  # Under some draws, a rate falls to 0 before everyone has left.
        return Solution(flows, elapsed)

    def _on(self, mesh: Mesh, draws: Floats, profiles: Profiles, follow_up: FollowUp) -> Flows:
        """The `draws` are the first of the follow-up's."""
        frame, weight = profiles.frame, profiles.weight
        outset = self.known.outset(draws, frame, follow_up, mesh)
        following = Following.of(self.structure, follow_up, outset, frame, mesh)
        if following.geometry.points > _MOST_POINTS:
            raise ConvergenceError(
                "With stay(), this figure needs more pieces of time than can be solved. Ask for fewer ends or a "
                "shorter time. Very short stays, breaks in the stay and a [time] step all add pieces."
            )
        seconds = _SECONDS_A_POINT * following.geometry.points * len(frame) * len(draws) * len(follow_up.arms)
        require_time(seconds, "With stay(), this figure", "Ask for fewer draws, ends or profiles.", _MOST_MINUTES)
        initial = replace(follow_up, initial=follow_up.initial[..., : len(draws)]).each_initial(len(frame), len(draws))
        parts: list[Flows] = []
        for row in range(len(frame)):
            own = outset if outset.states is None else outset._replace(states=outset.states[:, row])
            flows = following.flows(frame[row : row + 1], draws, own, initial[:, :, row])
            if weight is not None:  # Only the running sum is kept.
                flows = Flows._make(weight[row] * array for array in flows)
                flows = Flows._make(map(np.add, flows, parts.pop())) if parts else flows
            parts.append(flows)
        return Flows._make(np.stack(arrays, axis=3) for arrays in zip(*parts, strict=True))
