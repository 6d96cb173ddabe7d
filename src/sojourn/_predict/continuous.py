"""The process of a continuous-time model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sojourn._data.observation import chain_of
from sojourn._engine.flows import Course, Flows, advance
from sojourn._engine.intern import distinct
from sojourn._likelihood.smooth import refine, representative_cases
from sojourn._likelihood.structure import DesignMatrix, Structure, at_times
from sojourn._likelihood.timeline import Timeline
from sojourn._model.graph import Graph
from sojourn._model.owners import covariates_of
from sojourn._model.spec import graph_of, time_scale_of
from sojourn._model.time_scale import TimeScale
from sojourn._parallel.threads import in_threads
from sojourn._predict.draws import NearZeroRates
from sojourn._predict.effects import effect_breaks, multipliers
from sojourn._predict.process import EMPTY, FollowUp, Solution, never_ends
from sojourn._predict.profiles import Profiles
from sojourn._types import Floats

_CELL_TOLERANCE = 1e-9
_TAIL = 1e5  # At the end of a life, for slower draws, rates are frozen for this many times as long again.
_CHUNK = 400_000  # Rates held at once.


@dataclass(frozen=True, eq=False)
class ContinuousProcess:
    structure: Structure
    near_zero: NearZeroRates | None = None

    @property
    def graph(self) -> Graph:
        return graph_of(self.structure.model)

    @property
    def covariates(self) -> list[str]:
        return covariates_of(self.structure.model, self.structure.rates.formulas)

    @property
    def scale(self) -> TimeScale:
        return time_scale_of(self.structure.model)

    @cached_property
    def breaking_columns(self) -> list[str]:
        return list(Timeline.of(self.structure, 0.0, 0.0).own_breaks) if self.scale.advancing else []

    def rates(self, draws: Floats, profiles: pd.DataFrame, times: Floats) -> Floats:
        if isinstance(self.structure.model.time.step, float):
            times = Timeline.of(self.structure, times.min(), times.max()).at_end(times, times)
        return self._rates(draws, self._design(profiles, times), len(times))

    def _design(self, profiles: pd.DataFrame, times: Floats) -> DesignMatrix:
        frame = at_times(profiles[[*self.covariates, self.scale.column]], self.scale, times)
        return self.structure.design(self.structure.rates, frame)

    def _rates(self, draws: Floats, design: DesignMatrix, times: int) -> Floats:
        coefficients = self.structure.rates.coefficients(draws).transpose(1, 2, 0)  # [columns, transitions, draws]
        log = (design.matrix @ coefficients.reshape(len(coefficients), -1)).reshape(-1, *coefficients.shape[1:])
        if self.near_zero is not None:
            self.near_zero.skew(log, design.matrix)
        if design.offset is not None:
            log += design.offset[:, :, None]
        np.exp(np.minimum(log, 600, out=log), out=log)
        return log.reshape(times, -1, *coefficients.shape[1:]).transpose(0, 2, 1, 3)

    def _held(self, timeline: Timeline, times: Floats) -> Floats:
        """When to take the formulas for the rates at some times."""
        return times if timeline.mode == "smooth" else timeline.at_end(times, times)

    def _factors(self, follow_up: FollowUp, times: Floats) -> list[Floats]:
        """For each arm, [times, transitions]: what the effects and the stops make of the rates."""
        moving = 1.0 if follow_up.stop is None else ~follow_up.stop[self.graph.source]
        return [multipliers(arm, self.graph, follow_up.start, times) * moving for arm in follow_up.arms]

    def _follow(
        self, draws: Floats, profiles: Profiles, follow_up: FollowUp, course: Course, times: Floats, held: Floats
    ) -> Flows:
        chain, frame, factors = chain_of(self.structure.model), profiles.frame, self._factors(follow_up, times)
        initial = np.broadcast_to(follow_up.initial, (*follow_up.initial.shape[:2], len(frame), len(draws)))
        items = max(64, _CHUNK // max(len(times) * len(chain.source), int(course.record.max() + 1) * len(chain.group)))
        parts: list[list[Floats]] = []
        for rows in _slices(len(frame), max(1, items // len(draws))):
            design = self._design(frame[rows], held)

            def follow(own: slice, rows: slice = rows, design: DesignMatrix = design) -> list[Floats]:
                rates = self._rates(draws[own], design, len(times))
                shape, rates = rates.shape[2:], rates.reshape(*rates.shape[:2], -1)
                starts = [start[:, rows, own].reshape(len(start), -1) for start in initial]
                arms = (rates if (factor == 1).all() else rates * factor[:, :, None] for factor in factors)
                flows = [advance(chain, course, arm, start, follow_up.discount) for arm in arms for start in starts]
                return [
                    np.stack(each, axis=2).reshape(*each[0].shape[:2], -1, *shape) for each in zip(*flows, strict=True)
                ]

            pieces = in_threads(follow, list(_slices(len(draws), items // 16 * 16)))
            part = [np.concatenate(each, axis=4) for each in zip(*pieces, strict=True)]
            if profiles.weight is not None:
                part = [profiles.weight[None, rows] @ array for array in part]
                part = [array + before for array, before in zip(part, parts.pop(), strict=True)] if parts else part
            parts.append(part)
        return Flows._make(np.concatenate(each, axis=3) for each in zip(*parts, strict=True))

    def solve(self, draws: Floats, profiles: Profiles, follow_up: FollowUp) -> Solution:
        ladder = None
        if follow_up.until_empty is not None:
            ladder = self._ladder(draws[:1], profiles.frame, follow_up)
            follow_up = replace(follow_up, ends=ladder[0][-1:])
        start, ends = follow_up.start, follow_up.ends
        plain = timeline = Timeline.of(self.structure, start, ends[-1]).for_one(profiles.frame, start, ends[-1])
        if breaks := [time for time in effect_breaks(follow_up.arms, start) if start < time < ends[-1]]:
            edges = np.union1d(plain.edges, breaks)
            bounds = np.concatenate([[start], edges.clip(start, ends[-1]), ends[-1:]])
            timeline = replace(plain, edges=edges, held=(bounds[:-1] + bounds[1:]) / 2)
        elif plain.mode == "steps" and any(follow_up.arms):  # A held time may lie before the effect starts.
            timeline = replace(plain, held=np.maximum(plain.held, start))
        if any(effect.half_life for arm in follow_up.arms for effect in arm) and plain.mode != "smooth":
            inner = timeline.edges[(timeline.edges > start) & (timeline.edges < ends[-1])]
            timeline = replace(timeline, mode="smooth", edges=np.union1d(inner, np.linspace(start, ends[-1], 9)))
        if timeline.mode == "smooth" and ends[-1] > start:
            timeline = self._refined(timeline, plain, draws, profiles.frame, follow_up, ladder)
        interval, span, time, other = timeline.pieces(np.append(start, ends[:-1]), ends)
        record = np.where(np.diff(interval, append=-1) != 0, interval, -1)
        elapsed = ends - start
        if ladder is not None:
            span, time, other = (
                np.append(span, _TAIL * elapsed),
                np.append(time, time.max()),
                np.append(other, np.nan),
            )
            record, elapsed = np.append(np.full(len(record), -1), 0), elapsed * (1 + _TAIL)
        both = np.stack([time, other])
        needed = (span > 0) & ~np.isnan(both)
        points, (number, first) = np.full(both.shape, -1), distinct(both[needed])
        points[needed] = number
        course = Course(span, points[0], points[1], record)
        if not needed.any():  # No time passes, and the rates need not even exist.
            return Solution(_standing(follow_up, profiles, len(draws), len(self.graph.source)), elapsed)
        times = both[needed][first]
        return Solution(self._follow(draws, profiles, follow_up, course, times, self._held(plain, times)), elapsed)

    def _ladder(self, estimates: Floats, frame: pd.DataFrame, follow_up: FollowUp) -> tuple[Floats, Floats]:
        """Roughly, over ever longer steps: (times, the most probability still on the way at each), until none is."""
        assert follow_up.until_empty is not None
        unit = max(abs(follow_up.start), self.scale.per_year)
        times, left = [follow_up.start], [1.0]
        initial = follow_up.initial[..., :1].mean(axis=0, keepdims=True)
        for first in range(-60, 140, 4):  # A few rungs at a time, since a formula may not hold far beyond the data.
            ends = follow_up.start + unit * 2 ** (np.arange(first if first > -60 else -64, first + 4) / 3)
            spans = np.diff(ends, prepend=times[-1])
            number = np.arange(len(ends))
            course = Course(spans, number, np.full(len(ends), -1), number)
            rung = replace(follow_up, initial=initial, discount=0.0, arms=((),))
            occupancy = self._follow(estimates, Profiles(frame), rung, course, *[ends - spans / 2] * 2).occupancy
            initial = occupancy[-1].transpose(1, 0, 2, 3)
            for end, there in zip(ends, occupancy, strict=True):
                times.append(end)
                left.append(
                    there[follow_up.until_empty].sum(axis=0).max() * np.exp(-follow_up.discount * (end - times[0]))
                )
                if left[-1] < EMPTY:
                    return np.array(times), np.array(left)
        raise never_ends(self.graph, follow_up.until_empty & (initial[0].max(axis=(1, 2)) > EMPTY / len(initial[0])))

    def _refined(
        self,
        timeline: Timeline,
        plain: Timeline,
        draws: Floats,
        frame: pd.DataFrame,
        follow_up: FollowUp,
        ladder: tuple[Floats, Floats] | None,
    ) -> Timeline:
        """A grid that is accurate at the estimates, for a spread of the profiles."""
        cases = representative_cases(frame[[*self.covariates, self.scale.column]])

        def rates(times: Floats) -> Floats:
            untreated = self._rates(draws[:1], self._design(cases, self._held(plain, times)), len(times))[..., 0]
            factors = np.array(self._factors(follow_up, times))
            extremes = [factors[0]] if len(factors) == 1 else [factors.min(axis=0), factors.max(axis=0)]
            return np.concatenate([untreated * factor[:, :, None] for factor in extremes], axis=2)

        def tolerance(times: Floats) -> Floats:  # Little accuracy is needed once nearly everyone has arrived.
            left = np.ones(len(times)) if ladder is None else ladder[1][np.searchsorted(ladder[0], times, "right") - 1]
            return np.minimum(_CELL_TOLERANCE / np.sqrt(left), 1e-3)

        occupied = np.where(follow_up.initial.any(axis=(0, 2, 3)), follow_up.start, np.inf)
        return refine(timeline, chain_of(self.structure.model), rates, tolerance, occupied)


def _standing(follow_up: FollowUp, profiles: Profiles, draws: int, transitions: int) -> Flows:
    initial = np.broadcast_to(follow_up.initial, (*follow_up.initial.shape[:2], len(profiles.frame), draws))
    initial = np.tile(profiles.averaged(initial), (len(follow_up.arms), 1, 1, 1))
    occupancy = np.repeat(initial.transpose(1, 0, 2, 3)[None], len(follow_up.ends), axis=0)
    return Flows(occupancy, np.zeros_like(occupancy), np.zeros((len(occupancy), transitions, *occupancy.shape[2:])))


def _slices(total: int, size: int) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, total, size))
