"""The process of a semi-Markov model, which must know how long people have been in their states at the start."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._engine.flows import Flows
from sojourn._errors import ConvergenceError, InputError, warn
from sojourn._kinds.continuous.course import standing_still
from sojourn._kinds.continuous.process import ContinuousProcess
from sojourn._kinds.continuous.stays.following import Following, Mesh, Outset
from sojourn._kinds.continuous.stays.layout import TYPICAL_STAY
from sojourn._kinds.continuous.stays.likelihood import StayLikelihood, finer
from sojourn._kinds.continuous.stays.network import Openings
from sojourn._kinds.continuous.stays.openings import known_openings, steady_openings
from sojourn._likelihood.design_matrix import DesignMatrix
from sojourn._likelihood.smooth import representative_cases
from sojourn._likelihood.structure import at_times
from sojourn._likelihood.value import likelihood_at
from sojourn._limits import require_time
from sojourn._model.expression import STAY
from sojourn._model.owners import covariates_of
from sojourn._model.spec import origin_is_a_row, origin_of
from sojourn._model.stays import NEW, STEADY, Stay, stay_breaks, stay_states
from sojourn._predict.process import FollowUp, Solution, never_ends
from sojourn._predict.profiles import Profiles
from sojourn._predict.starting import initial_shares
from sojourn._types import Bools, Floats

_FINENESS = (
    (4, 1),
    (6, 1),
    (8, 1),
    (11, 1),
    (15, 1),
    (20, 1),
    (15, 2),
    (20, 2),
    (20, 4),
    (20, 8),
    (20, 16),
)  # Nodes, parts.
_RELATIVE, _ABSOLUTE = 1e-5, 1e-8  # What the next of those may change in a figure at the estimates.
_LAST_RESORT, _FOR_DRAWS = 20, 100  # Times as much.
_MOST_POINTS = 4_000_000
_EMPTY = 1e-9
_SECONDS_A_POINT, _MOST_MINUTES = 4e-8, 10.0


@dataclass(frozen=True, eq=False)
class StayProcess(ContinuousProcess):
    stay: Stay | None = None  # At the start, if the user says.
    history: tuple[float, StayLikelihood] | None = None  # The time of one person's last row, and their likelihood.
    _last_stays: dict[bytes, Outset] = field(default_factory=dict)

    def after_stay(self, stay: Stay | None) -> Self:
        return replace(self, stay=stay)

    def given(self, history: Visits, estimates: Floats) -> Self:
        likelihood = likelihood_at(self.structure, history, estimates)[0]
        assert isinstance(likelihood, StayLikelihood)
        # Breaks in the stay fall on times to come, which the nodes of the past were not placed for.
        timeline = finer(replace(likelihood.timeline, nodes=max(likelihood.timeline.nodes, 12)))
        sharp = any(map(len, stay_breaks(self.structure.model, self.structure.encoding)))
        likelihood = likelihood.on(replace(timeline, parts=max(timeline.parts, 4 * sharp)))
        return replace(self, history=(float(history.time[-1]), likelihood), _last_stays={})

    def footnotes(self, from_start: bool) -> list[str]:
        if not from_start:
            return []
        model = self.structure.model
        where = f"The stay so far in {self.graph.describe(stay_states(model))}"
        if self.history is not None:
            return [f"{where} follows from this person's rows."]
        if self.stay is None and (origin := origin_of(model)) is not None:
            return [f"{where} at the start follows from the origin, {origin:g}. It is 0 where nobody can be by then."]
        stay = self._stay_at_start
        if stay == STEADY:
            return [f"{where} at the start is spread as under a steady inflow."]
        return [f"{where} at the start is {0 if stay == NEW else stay:g}."]

    def steps(self, estimates: Floats, people: pd.DataFrame, elapsed: Floats, stop: Bools) -> Floats:
        raise InputError("A model with stay() cannot be validated: its chances do not multiply from step to step.")

    def _design(self, profiles: pd.DataFrame, times: Floats) -> DesignMatrix:
        frame = at_times(profiles[[*self.covariates, self.scale.column, STAY]], self.scale, times)
        return self.structure.design(self.structure.rates, frame)

    def solve(self, draws: Floats, profiles: Profiles, follow_up: FollowUp) -> Solution:
        frame = profiles.frame.reset_index(drop=True)
        self._caution_for_assumed_stay(follow_up)
        mesh = Mesh(np.empty(0), _FINENESS[0][0])
        if follow_up.until_empty is not None:
            follow_up, mesh = self._for_life(draws, frame, follow_up)
        elapsed = follow_up.ends - follow_up.start
        if not elapsed[-1] or not follow_up.initial.any():
            return Solution(standing_still(follow_up, profiles, len(draws), len(self.graph.source)), elapsed)
        fine, rough = self._fine_enough(draws, frame, follow_up, mesh)
        flows = self._on(fine, draws, 1, frame, profiles.weight, follow_up)
        if len(draws) > 1:  # Draws share most of the error of the estimates, so they are scaled to lose it.
            drawn = self._on(rough, draws, len(draws), frame, profiles.weight, follow_up)
            flows = Flows._make(map(_scaled_to, flows, drawn))
        return Solution(flows, elapsed)

    @property
    def _stay_at_start(self) -> Stay:
        declared = self.structure.model.data.stay
        return self.stay if self.stay is not None else STEADY if declared == STEADY else NEW

    def _outset_time(self, start: float) -> float | None:
        """When the stays are known without being said, if they are."""
        time = self.history[0] if self.history else origin_of(self.structure.model)
        return time if self.stay is None and time is not None and time <= start else None

    def _caution_for_assumed_stay(self, follow_up: FollowUp) -> None:
        model = self.structure.model
        states = stay_states(model) & follow_up.initial.any(axis=(0, 2, 3))
        is_known = self.stay is not None or self._outset_time(follow_up.start) is not None
        if states.any() and not is_known and model.data.stay not in (NEW, STEADY):
            warn(
                f"People are taken to have just entered {self.graph.describe(states)}. Give their stay so far as "
                f'stay= or --stay: a time, "{NEW}" or "{STEADY}".'
            )

    def _outset(self, draws: Floats, frame: pd.DataFrame, follow_up: FollowUp, nodes: int) -> Outset:
        model, start = self.structure.model, follow_up.start
        time = self._outset_time(start)
        if time is not None and self.history is not None:
            return self._after_history(draws)
        if time is not None and model.initial is not None:
            openings = known_openings(self.graph.mask(model.initial.states)[None], np.zeros(1))
            if time == start or not self.structure.initial.owners:
                return Outset(time, openings)
            Profiles(frame).require(covariates_of(model, self.structure.initial.formulas))
            at_entry = self.scale.moved(frame, time if origin_is_a_row(model) else start)
            return Outset(time, openings, states=initial_shares(self.structure, draws, at_entry))
        states, stay = np.asarray(follow_up.initial.any(axis=(0, 2, 3)))[None], self._stay_at_start
        if stay != STEADY:
            return Outset(start, known_openings(states, np.array([0.0 if stay == NEW else stay])))
        since = np.append(0.0, follow_up.ends - start)
        breaks, scale = stay_breaks(model, self.structure.encoding), TYPICAL_STAY * self.scale.per_year
        rows = np.zeros(len(since), int), since
        return Outset(start, steady_openings(states, stay_states(model), breaks, rows, nodes, scale))

    def _after_history(self, draws: Floats) -> Outset:
        assert self.history is not None
        (time, likelihood), key = self.history, draws.tobytes()
        if key not in self._last_stays:
            (block,) = likelihood.stay_blocks
            found = [
                block.last_stays(block.solve(likelihood.coefficients(own))) for own in draws @ likelihood.to_working.T
            ]
            subject, state, stay, probability = found[0]
            openings = Openings(subject, state, stay, probability, np.zeros(len(state), bool))
            self._last_stays[key] = Outset(time, openings, shares=np.array([own.probability for own in found]))
        return self._last_stays[key]

    def _on(
        self, mesh: Mesh, draws: Floats, leading: int, frame: pd.DataFrame, weight: Floats | None, follow_up: FollowUp
    ) -> Flows:
        """For the `leading` draws, and for the profiles whose numbers are the frame's index."""
        outset = self._outset(draws[:leading], frame, follow_up, mesh.nodes)
        following = Following.of(self.structure, follow_up, outset, frame, mesh)
        if leading == 1 and following.geometry.points > _MOST_POINTS:
            raise ConvergenceError(
                "With stay(), this figure needs more pieces of time than can be solved. Ask for fewer ends or a "
                "shorter time, or leave out the [time] step."
            )
        seconds = _SECONDS_A_POINT * following.geometry.points * len(frame) * leading * len(follow_up.arms)
        require_time(seconds, "With stay(), this figure", "Ask for fewer draws, ends or profiles.", _MOST_MINUTES)
        initial = follow_up.each_initial(
            frame.index.max() + 1 if follow_up.initial.shape[2] == 1 else follow_up.initial.shape[2], len(draws)
        )
        parts: list[Flows] = []
        for number, row in enumerate(frame.index):
            own = outset if outset.states is None else outset._replace(states=outset.states[:, number])
            flows = following.flows(frame[number : number + 1], draws[:leading], own, initial[:, :, row, :leading])
            if weight is not None:  # Only the running sum is kept.
                flows = Flows._make(weight[number] * array for array in flows)
                flows = Flows._make(map(np.add, flows, parts.pop())) if parts else flows
            parts.append(flows)
        return Flows._make(np.stack(arrays, axis=3) for arrays in zip(*parts, strict=True))

    def _cases(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame.loc[representative_cases(frame).index]

    def _fine_enough(self, draws: Floats, frame: pd.DataFrame, follow_up: FollowUp, mesh: Mesh) -> tuple[Mesh, Mesh]:
        """(The first that the next one agrees with for some representative profiles; a rougher one for the draws)"""
        cases, error = self._cases(frame), np.inf
        tried: list[tuple[Mesh, Flows]] = []
        for nodes, parts in _FINENESS:
            mesh = mesh._replace(nodes=nodes, parts=parts)
            try:
                tried.append((mesh, self._on(mesh, draws, 1, cases, None, follow_up)))
            except ConvergenceError:
                if error > _LAST_RESORT:
                    raise
                break
            error = self._error(tried[-2][1], tried[-1][1], follow_up) if len(tried) > 1 else np.inf
            if error <= 1:
                break
        if not error <= _LAST_RESORT:
            raise ConvergenceError("The rates change too sharply with stay() for this figure to be solved accurately.")
        rough = next(own for own, flows in tried if self._error(flows, tried[-1][1], follow_up) <= _FOR_DRAWS)
        return tried[-1 if len(frame) == len(cases) or error > 1 else -2][0], rough

    def _error(self, coarse: Flows, fine: Flows, follow_up: FollowUp) -> float:
        """As a multiple of what is allowed."""
        counted = slice(None) if follow_up.until_empty is None else follow_up.until_empty
        time = fine.time[:, counted]
        pairs = [
            (coarse.occupancy, fine.occupancy, 1.0),
            (coarse.moves, fine.moves, 1.0),
            (coarse.time[:, counted], time, time.max() + 1e-300),
        ]
        size = np.abs(follow_up.initial[..., 0]).sum(axis=1).max()
        return max(float((np.abs(a - b) / (_RELATIVE * b + _ABSOLUTE * size * unit)).max()) for a, b, unit in pairs)

    def _for_life(self, draws: Floats, frame: pd.DataFrame, follow_up: FollowUp) -> tuple[FollowUp, Mesh]:
        """Follow the estimates over pieces that double in length, until nearly nobody is left on the way."""
        start, on_the_way, cases = follow_up.start, follow_up.until_empty, self._cases(frame)
        assert on_the_way is not None
        for last in range(2, 26):  # One at a time, since a formula may not hold far beyond the data.
            spans = self.scale.per_year * 2.0 ** np.arange(-8, last)
            rough = replace(follow_up, ends=start + spans, discount=0.0)
            occupancy = self._on(Mesh(np.empty(0), 8), draws, 1, cases, None, rough).occupancy
            left = occupancy[:, on_the_way].sum(axis=1).max(axis=(1, 2, 3)) * np.exp(-follow_up.discount * spans)
            if not left[-1] >= _EMPTY:
                break
        else:
            raise never_ends(self.graph, on_the_way & (occupancy[-1].max(axis=(1, 2, 3)) > _EMPTY / len(on_the_way)))
        reached = int(np.argmin(left >= _EMPTY))
        spans, left = spans[: reached + 1], left[: reached + 1]
        moved = np.abs(occupancy[: reached + 1] - occupancy[0]).sum(axis=1).max(axis=(1, 2, 3))
        steep = np.append(False, left[1:] < 0.03 * left[:-1])
        cuts = np.concatenate([spans[moved > 0.2], 0.75 * spans[steep], spans[-1] * 8.0 ** np.arange(3)])
        mesh = Mesh(start + cuts, _FINENESS[0][0], frozen_from=start + spans[-1])
        # Slower draws finish under the rates of that time.
        return replace(follow_up, ends=start + spans[-1:] * (8.0**3 if len(draws) > 1 else 1.0)), mesh


def _scaled_to(estimate: Floats, drawn: Floats) -> Floats:
    """The first of the `drawn` is at the estimates."""
    near = (drawn[..., :1] > estimate / 2) & (drawn[..., :1] < 2 * estimate)
    scaled = drawn * np.divide(estimate, drawn[..., :1], out=np.ones_like(estimate), where=near)
    return np.where(near, scaled, (drawn - drawn[..., :1] + estimate).clip(0))
