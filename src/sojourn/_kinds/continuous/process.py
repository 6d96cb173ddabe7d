"""The process of a continuous-time model: Kolmogorov's forward equations, dp/dt = p Q(t)."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from sojourn._data.observation import chain_of
from sojourn._engine.flows import Course, Flows, advance, constant_course
from sojourn._engine.lanes import LANES
from sojourn._kinds.continuous.course import course_of, standing_still, with_effects, with_factor
from sojourn._kinds.continuous.layered_chain import LayeredChain
from sojourn._kinds.continuous.observing import observed
from sojourn._kinds.continuous.step_matrices import step_matrices
from sojourn._likelihood.design_matrix import DesignMatrix
from sojourn._likelihood.smooth import refine, representative_cases
from sojourn._likelihood.structure import at_times
from sojourn._likelihood.timeline import Timeline
from sojourn._limits import require_memory
from sojourn._model.owners import covariates_of
from sojourn._parallel.threads import in_threads
from sojourn._predict.effects import effect_breaks, multipliers
from sojourn._predict.process import EMPTY, FollowUp, Process, Solution, has_emptied, never_ends
from sojourn._predict.profiles import Profiles
from sojourn._predict.walks import CERTAIN, TabledWalk, Walk
from sojourn._types import Bools, Floats

_CELL_TOLERANCE, _TIME_TO_COME = 1e-9, 1e-7
_CHUNK = 400_000  # Rates held at once.
_DESIGN_ROWS = 20_000  # Made at once.
_TABLED_RATES, _FEWEST_CELLS, _MOST_CELLS = 2_000_000, 200, 2000


class _Remaining(NamedTuple):
    """Roughly, the most probability that is still on its way at some times. At the last of them, none is."""

    times: Floats
    probability: Floats


class Route(NamedTuple):
    """How a follow-up is solved, for any draws."""

    course: Course
    times: Floats  # When the rates are needed, for the effects.
    held: Floats  # The same, for the formulas.
    elapsed: Floats


class ContinuousProcess(Process):
    @property
    def covariates(self) -> list[str]:
        return covariates_of(self.structure.model, self.structure.rates.formulas)

    @cached_property
    def breaking_columns(self) -> list[str]:
        return list(Timeline.of(self.structure, 0.0, 0.0).own_breaks) if self.scale.advancing else []

    def rates(self, draws: Floats, profiles: pd.DataFrame, times: Floats) -> Floats:
        if isinstance(self.structure.model.time.step, float):
            times = Timeline.of(self.structure, times.min(), times.max()).at_end(times, times)
        return np.exp(np.minimum(self._log_rates(draws, self._design(profiles, times), len(times)), 600))

    def solve(self, draws: Floats, profiles: Profiles, follow_up: FollowUp) -> Solution:
        route = self.route(draws[:1], draws[:1], profiles.frame, follow_up)
        return Solution(self.along(route, draws, profiles, follow_up), route.elapsed)

    def route(self, leading: Floats, typical: Floats, frame: pd.DataFrame, follow_up: FollowUp) -> Route:
        """It is long enough for the `leading` draws of the follow-up, and its grid is accurate at the `typical`."""
        remaining = None
        if follow_up.until_empty is not None:
            remaining = self._remaining(leading, frame, follow_up)
            follow_up = replace(follow_up, ends=remaining.times[-1:])
        start, end = follow_up.start, follow_up.ends[-1]
        untreated = Timeline.of(self.structure, start, end).for_one(frame, start, end)
        timeline = with_effects(untreated, follow_up)
        if timeline.mode == "smooth" and end > start:
            timeline = self._refined(timeline, untreated, typical, frame, follow_up, remaining)
        course, times, elapsed = course_of(timeline, follow_up)
        return Route(course, times, _held(untreated, times) if len(times) else times, elapsed)

    def along(self, route: Route, draws: Floats, profiles: Profiles, follow_up: FollowUp) -> Flows:
        if not len(route.times):  # No time passes, and the rates need not even exist.
            return standing_still(follow_up, profiles, len(draws), len(self.graph.source))
        return self._flows(draws, profiles, follow_up, route.course, route.times, route.held)

    def steps(self, estimates: Floats, people: pd.DataFrame, elapsed: Floats, stop: Bools) -> Floats:
        return step_matrices(self.structure, estimates, people[[*self.covariates, self.scale.column]], elapsed, stop)

    def walk(self, estimates: Floats, profiles: pd.DataFrame, follow_up: FollowUp) -> Walk:
        """Each cell of a fine grid takes the rates at its middle."""
        start, end = follow_up.start, follow_up.ends[-1]
        numbers = len(profiles) * len(self.graph.source)
        cells = int(np.clip(_TABLED_RATES // numbers, _FEWEST_CELLS, _MOST_CELLS))
        require_memory(80.0 * numbers * cells, "Simulating trials", "Give a smaller cohort.")
        timeline = Timeline.of(self.structure, start, end)
        breaks = np.unique([start, *effect_breaks(follow_up.arms, start)])
        fine = np.linspace(breaks[:-1], breaks[1:], 16).ravel()  # An effect may wane within one cell.
        edges = np.unique(np.concatenate([np.linspace(start, end, cells + 1), timeline.cells, fine]).clip(start, end))
        middles = (edges[:-1] + edges[1:]) / 2
        rates = self.rates(estimates[None], profiles, middles)[..., 0] * np.diff(edges)[:, None, None]
        factors = np.exp(self._log_factors(replace(follow_up, arms=((), follow_up.arms[-1])), middles))
        hazards = np.minimum(rates * factors[..., None], CERTAIN**2).transpose(2, 0, 3, 1)
        return TabledWalk(self.graph, edges - start, TabledWalk.totals(hazards))

    def _design(self, profiles: pd.DataFrame, times: Floats) -> DesignMatrix:
        frame = at_times(profiles[[*self.covariates, self.scale.column]], self.scale, times)
        return self.structure.design(self.structure.rates, frame)

    def _log_rates(self, draws: Floats, design: DesignMatrix, times: int) -> Floats:
        """[times, transitions, profiles, draws]"""
        coefficients = self.structure.rates.coefficients(draws).transpose(1, 2, 0)
        columns, transitions, _ = coefficients.shape
        log = (design.matrix @ coefficients.reshape(columns, -1)).reshape(-1, transitions, len(draws))
        if self.near_zero is not None:
            self.near_zero.skew(log, design.matrix)
        if design.offset is not None:
            log += design.offset[:, :, None]
        return log.reshape(times, -1, transitions, len(draws)).transpose(0, 2, 1, 3)

    @np.errstate(divide="ignore")
    def _log_factors(self, follow_up: FollowUp, times: Floats) -> list[Floats]:
        """For each arm, [times, transitions]: what the effects and the stops add to the log-rates."""
        moving = 1.0 if follow_up.stop is None else ~follow_up.stop[self.graph.source]
        return [np.log(multipliers(arm, self.graph, follow_up.start, times) * moving) for arm in follow_up.arms]

    def _flows(
        self, draws: Floats, profiles: Profiles, follow_up: FollowUp, course: Course, times: Floats, held: Floats
    ) -> Flows:
        """A batch of profiles and draws at a time. Effects are taken at `times`, and formulas at the `held` times."""
        chain = chain_of(self.structure.model)
        frame = profiles.frame
        factors, protocol = self._log_factors(follow_up, times), follow_up.protocol
        initial = follow_up.each_initial(len(frame), len(draws))
        records = int(course.record.max() + 1)
        layers = follow_up.layers
        layered = LayeredChain.of(self.graph, layers) if layers else None
        widest = chain if layered is None else layered.chain
        numbers_per_item = max(len(times) * len(widest.source), records * len(widest.group))
        # An item is one profile under one draw. A protocol takes many short steps, so it needs more at once.
        items = max(64 if protocol is None else 1024, _CHUNK // numbers_per_item)

        def for_batch(rows: slice, design: DesignMatrix, batch: slice) -> Flows:
            chosen = np.arange(len(draws))[batch]
            wanted = len(chosen)
            if wanted > LANES:  # With whole lanes, the rates need not be copied.
                chosen = chosen.take(np.arange(wanted + -wanted % LANES), mode="clip")
            plain = self._log_rates(draws[chosen], design, len(times))
            profiles_and_draws = plain.shape[2:]
            rates = plain.reshape(*plain.shape[:2], -1)
            starts = [start[:, rows][..., chosen].reshape(len(start), -1) for start in initial]
            if layers and layered:
                own = layers.take(chosen)
                placed = own.placed(initial[0][:, rows][..., chosen]).reshape(len(widest.group), -1)
                rates = layered.log_rates(plain, own, times - follow_up.start)
                flows = layered.by_layer(advance(widest, course, rates, placed, follow_up.discount))
            elif protocol is None:
                by_arm = (with_factor(rates, factor) for factor in factors)
                flows = [advance(chain, course, arm, start, follow_up.discount) for arm in by_arm for start in starts]
            else:
                chances = protocol.chance_of_record(self.structure, draws[chosen], frame[rows], follow_up.ends)
                untreated = self._log_factors(replace(follow_up, arms=((),)), times)
                flows = observed(chain, course, follow_up, rates, untreated + factors, starts[0], chances)
            stacked = (np.stack(arrays, axis=2) for arrays in zip(*flows, strict=True))
            return Flows._make(array.reshape(*array.shape[:3], *profiles_and_draws)[..., :wanted] for array in stacked)

        def for_rows(task: tuple[slice, DesignMatrix]) -> Flows:
            part = _concatenated(in_threads(partial(for_batch, *task), batches), axis=4)
            if profiles.weight is None:
                return part
            return Flows._make(profiles.weight[None, task[0]] @ array for array in part)

        parts: list[Flows] = []
        batches = list(_slices(len(draws), items // LANES * LANES))
        for tasks in self._designs(frame, held, max(1, items // len(draws))):
            for part in in_threads(for_rows, tasks):
                if parts and profiles.weight is not None:  # Only the running sum is kept.
                    part = Flows._make(map(np.add, part, parts.pop()))
                parts.append(part)
        return _concatenated(parts, axis=3)

    def _designs(self, frame: pd.DataFrame, times: Floats, size: int) -> Iterator[list[tuple[slice, DesignMatrix]]]:
        """For each `size` of the profiles, their rows and their design. Several are made at once."""
        for many in _slices(len(frame), size * int(np.clip(_DESIGN_ROWS // (size * len(times)), 1, 64))):
            design = self._design(frame[many], times)
            rows = np.arange(len(design.matrix)).reshape(len(times), -1)
            yield [
                (slice(many.start + own.start, many.start + own.stop), design.take(rows[:, own].ravel()))
                for own in _slices(rows.shape[1], size)
            ]

    def _remaining(self, estimates: Floats, frame: pd.DataFrame, follow_up: FollowUp) -> _Remaining:
        """Over steps that double in length every third time."""
        start, on_the_way = follow_up.start, follow_up.until_empty
        assert on_the_way is not None
        unit = max(abs(start), self.scale.per_year)
        times, left = [start], [1.0]
        initial = follow_up.initial[..., : len(estimates)].mean(axis=0, keepdims=True)
        # A few steps at a time, since a formula may not hold far beyond the data.
        for first, last in pairwise([-64, *range(-56, 141, 4)]):
            ends = start + unit * 2 ** (np.arange(first, last) / 3)
            spans = np.diff(ends, prepend=times[-1])
            course = constant_course(spans, record=np.arange(len(ends)))
            untreated = replace(follow_up, initial=initial, discount=0.0, arms=((),))
            middles = ends - spans / 2
            occupancy = self._flows(estimates, Profiles(frame), untreated, course, middles, middles).occupancy
            initial = occupancy[-1].transpose(1, 0, 2, 3)
            for end, there in zip(ends, occupancy, strict=True):
                times.append(end)
                left.append(there[on_the_way].sum(axis=0).max() * np.exp(-follow_up.discount * (end - start)))
                if has_emptied(np.array(times[1:]) - start, np.array(left[1:]), EMPTY, _TIME_TO_COME)[-1]:
                    return _Remaining(np.array(times), np.array(left))
        raise never_ends(self.graph, on_the_way, initial[0].max(axis=(1, 2)))

    def _telling_cases(self, frame: pd.DataFrame, estimates: Floats, untreated: Timeline, on: Timeline) -> pd.DataFrame:
        """Beside the covariates' extremes, the profiles in which each rate is highest, and changes most."""
        cases = representative_cases(frame)
        if len(cases) == len(frame):
            return cases
        times = _held(untreated, on.grid[0] + np.ptp(on.grid) * np.array([1e-3, 0.03, 0.25, 0.5, 0.75, 0.999]))
        log_rates = self._log_rates(estimates, self._design(frame, times), len(times))[..., 0]
        rows = np.append(log_rates.argmax(axis=2), np.abs(np.diff(log_rates, axis=0)).argmax(axis=2))
        return pd.concat([cases, frame.iloc[np.unique(rows)]]).drop_duplicates()

    def _refined(
        self,
        timeline: Timeline,
        untreated: Timeline,
        estimates: Floats,
        frame: pd.DataFrame,
        follow_up: FollowUp,
        remaining: _Remaining | None,
    ) -> Timeline:
        """A grid that is accurate at the estimates, for some representative profiles."""
        cases = self._telling_cases(frame[[*self.covariates, self.scale.column]], estimates[:1], untreated, timeline)

        layers = follow_up.layers and follow_up.layers.take(np.zeros(len(estimates), int))
        layered = LayeredChain.of(self.graph, layers) if layers else None

        def log_rates(times: Floats) -> Floats:
            plain = self._log_rates(estimates, self._design(cases, _held(untreated, times)), len(times))
            if layers and layered:
                return layered.log_rates(plain, layers, times - follow_up.start)
            plain = plain.reshape(*plain.shape[:2], -1)
            factors = np.array(self._log_factors(follow_up, times))
            extremes = [factors[0]] if len(factors) == 1 else [factors.min(axis=0), factors.max(axis=0)]
            return np.concatenate([plain + factor[:, :, None] for factor in extremes], axis=2)

        def tolerance(times: Floats) -> Floats:  # Little accuracy is needed once nearly everyone has arrived.
            left = np.ones(len(times))
            if remaining is not None:
                left = remaining.probability[np.searchsorted(remaining.times, times, "right") - 1]
            return np.minimum(_CELL_TOLERANCE / np.sqrt(left), 1e-3)

        occupied_from = np.where(follow_up.initial.any(axis=(0, 2, 3)), follow_up.start, np.inf)
        chain = chain_of(self.structure.model) if layered is None else layered.chain
        return refine(timeline, chain, log_rates, tolerance, np.resize(occupied_from, len(chain.group)))


def _held(timeline: Timeline, times: Floats) -> Floats:
    """When to take the formulas for the rates at some times."""
    return times if timeline.mode == "smooth" else timeline.at_end(times, times)


def _concatenated(parts: list[Flows], axis: int) -> Flows:
    return Flows._make(np.concatenate(arrays, axis=axis) for arrays in zip(*parts, strict=True))


def _slices(total: int, size: int) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, total, size))
