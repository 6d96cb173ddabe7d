"""The process of a semi-Markov model, which must know how long people have been in their states at the start."""

from dataclasses import dataclass, replace
from functools import partial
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
from sojourn._kinds.continuous.stays.switching import extrapolated
from sojourn._kinds.continuous.stays.walk import StayWalk
from sojourn._likelihood.design_matrix import DesignMatrix
from sojourn._likelihood.structure import at_times
from sojourn._limits import require_time
from sojourn._model.expression import STAY
from sojourn._model.stays import Stay
from sojourn._predict.calendar import in_groups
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
        for profile in (profiles[row : row + 1] for row in range(len(profiles))):
            outset = self.known.outset(estimates[None], profile, follow_up, mesh)
            following = Following.of(self.structure, follow_up, outset, profile, mesh)
            found.append(np.array(following.stays_at_start(profile, estimates, outset)))
        nodes = max(own.shape[2] for own in found)
        padded = [np.pad(own, ((0, 0), (0, 0), (0, nodes - own.shape[2]))) for own in found]
        stays, chances = np.stack(padded, axis=2).reshape(2, -1, nodes)
        return StayWalk(self.structure, estimates, profiles, follow_up, stays, chances)

    def _design(self, profiles: pd.DataFrame, times: Floats) -> DesignMatrix:
        frame = at_times(profiles[[*self.covariates, self.scale.column, STAY]], self.scale, times)
        return self.structure.design(self.structure.rates, frame)

    def solve(self, draws: Floats, profiles: Profiles, follow_up: FollowUp) -> Solution:
        """No few profiles can stand for the rest, so each has a horizon and a mesh of its own."""
        self.known.caution(draws[0], profiles.frame, follow_up)
        each = list(np.arange(len(profiles.frame))[:, None])
        return in_groups(partial(self._for_one, draws, len(each)), profiles, follow_up, each)

    def _for_one(self, draws: Floats, profiles_in_all: int, profile: Profiles, follow_up: FollowUp) -> Solution:
        on, mesh = partial(self._on, profile.frame, profiles_in_all), Mesh()
        at_estimates = partial(on, draws[:1])
        if follow_up.until_empty is not None and follow_up.initial.any():
            follow_up, mesh = for_life(at_estimates, follow_up, self.graph, self.scale.per_year, len(draws) > 1)
        elapsed = (follow_up.ends - follow_up.start).clip(0)
        if not elapsed[-1] or not follow_up.initial.any():
            return Solution(standing_still(follow_up, profile, len(draws), len(self.graph.source)), elapsed)
        flows, rough = fine_enough(at_estimates, follow_up, mesh)
        if len(draws) > 1:
            flows = Flows._make(map(scaled_to, flows, on(draws, rough, follow_up)))
        if follow_up.until_empty is not None and not follow_up.discount:
            stuck = (flows.occupancy > _NEVER_LEAVE) & follow_up.until_empty[:, None, None, None]
            flows.time[stuck] = _FOR_EVER  # Under some draws, a rate falls to 0 before everyone has left.
        return Solution(Flows._make(map(profile.averaged, flows)), elapsed)

    def _on(self, profile: pd.DataFrame, profiles_in_all: int, draws: Floats, mesh: Mesh, follow_up: FollowUp) -> Flows:
        """The `draws` are the first of the follow-up's."""
        solve = partial(self._on_one_mesh, profile, profiles_in_all, draws, follow_up.take(slice(len(draws))))
        if follow_up.layers is None or not follow_up.layers.switches:
            return solve(mesh)
        fine = solve(mesh._replace(parts=2 * mesh.parts))
        return extrapolated(solve(mesh), fine)

    def _on_one_mesh(
        self, profile: pd.DataFrame, profiles_in_all: int, draws: Floats, follow_up: FollowUp, mesh: Mesh
    ) -> Flows:
        outset = self.known.outset(draws, profile, follow_up, mesh)
        following = Following.of(self.structure, follow_up, outset, profile, mesh)
        if following.geometry.points > _MOST_POINTS:
            raise ConvergenceError(
                "With stay(), this figure needs more pieces of time than can be solved. Ask for fewer ends or a "
                "shorter time. Very short stays, breaks in the stay and a [time] step all add pieces."
            )
        seconds = _SECONDS_A_POINT * following.geometry.points * profiles_in_all * len(draws) * follow_up.columns
        require_time(seconds, "With stay(), this figure", "Ask for fewer draws, ends or profiles.", _MOST_MINUTES)
        initial = follow_up.each_initial(1, len(draws))
        return Flows._make(own[:, :, :, None] for own in following.flows(profile, draws, outset, initial[:, :, 0]))
