"""The process of a continuous-time model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sojourn._data.histories import chain_of
from sojourn._engine.flows import Course, Flows, advance
from sojourn._engine.intern import distinct
from sojourn._errors import InputError
from sojourn._likelihood.smooth import refine, telling_cases
from sojourn._likelihood.structure import Design, Structure
from sojourn._likelihood.threads import in_threads
from sojourn._likelihood.timeline import Timeline
from sojourn._model.graph import Graph
from sojourn._model.owners import covariates_of
from sojourn._model.spec import graph_of
from sojourn._predict.process import Journey, Outcome
from sojourn._predict.profiles import Profiles
from sojourn._types import Floats

_CELL_TOLERANCE = 1e-9
_EMPTY = 1e-12  # A journey without end is followed until this little probability is left on the way.
_TAIL = 1e5  # Then, for draws that are slower, rates are frozen for this many times as long again.
_CHUNK = 400_000  # Rates held at once.


@dataclass(frozen=True, eq=False)
class ContinuousProcess:
    structure: Structure

    @property
    def graph(self) -> Graph:
        return graph_of(self.structure.model)

    @property
    def covariates(self) -> list[str]:
        return covariates_of(self.structure.model, self.structure.rates.formulas)

    def rates(self, draws: Floats, profiles: pd.DataFrame, times: Floats) -> Floats:
        if isinstance(self.structure.model.time.step, float):
            times = Timeline.of(self.structure, times.min(), times.max()).at_end(times, times)
        return self._rates(draws, self._design(profiles, times), len(times))

    def _design(self, profiles: pd.DataFrame, times: Floats) -> Design:
        frame = profiles[self.covariates].iloc[np.tile(np.arange(len(profiles)), len(times))].reset_index(drop=True)
        frame[self.structure.model.data.time] = times.repeat(len(profiles))
        return self.structure.design(self.structure.rates, frame)

    def _rates(self, draws: Floats, design: Design, times: int) -> Floats:
        coefficients = self.structure.rates.coefficients(draws).transpose(1, 2, 0)  # [columns, transitions, draws]
        log = (design.matrix @ coefficients.reshape(len(coefficients), -1)).reshape(-1, *coefficients.shape[1:])
        if design.offset is not None:
            log += design.offset[:, :, None]
        np.exp(np.minimum(log, 600, out=log), out=log)
        return log.reshape(times, -1, *coefficients.shape[1:]).transpose(0, 2, 1, 3)

    def _follow(self, draws: Floats, profiles: Profiles, journey: Journey, course: Course, times: Floats) -> Flows:
        chain, frame = chain_of(self.structure.model), profiles.frame
        moving = None if journey.stop is None else ~journey.stop[chain.source]
        initial = np.broadcast_to(journey.initial, (*journey.initial.shape[:2], len(frame), len(draws)))
        items = max(64, _CHUNK // max(len(times) * len(chain.source), int(course.record.max() + 1) * len(chain.group)))
        parts: list[list[Floats]] = []
        for rows in _slices(len(frame), max(1, items // len(draws))):
            design = self._design(frame[rows], times)

            def follow(own: slice, rows: slice = rows, design: Design = design) -> list[Floats]:
                rates = self._rates(draws[own], design, len(times))
                shape, rates = rates.shape[2:], rates.reshape(*rates.shape[:2], -1)
                if moving is not None:
                    rates *= moving[:, None]
                starts = (start[:, rows, own].reshape(len(start), -1) for start in initial)
                flows = [advance(chain, course, rates, start, journey.discount) for start in starts]
                return [
                    np.stack(each, axis=2).reshape(*each[0].shape[:2], -1, *shape) for each in zip(*flows, strict=True)
                ]

            pieces = in_threads(follow, list(_slices(len(draws), items // 16 * 16)))
            part = [np.concatenate(each, axis=4) for each in zip(*pieces, strict=True)]
            if profiles.weight is not None:
                part = [np.einsum("...pd,p->...d", array, profiles.weight[rows])[..., None, :] for array in part]
                part = [array + before for array, before in zip(part, parts.pop(), strict=True)] if parts else part
            parts.append(part)
        return Flows._make(np.concatenate(each, axis=3) for each in zip(*parts, strict=True))

    def travel(self, draws: Floats, profiles: Profiles, journey: Journey) -> Outcome:
        ladder = None
        if journey.until_empty is not None:
            ladder = self._ladder(draws[:1], profiles.frame, journey)
            journey = replace(journey, ends=ladder[0][-1:])
        start, ends = journey.start, journey.ends
        timeline = Timeline.of(self.structure, start, ends[-1], at_visits=False)
        if timeline.mode == "smooth" and ends[-1] > start:
            timeline = self._refined(timeline, draws, profiles.frame, journey, ladder)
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
            return Outcome(_standing(journey, profiles, len(draws), len(self.graph.source)), elapsed)
        return Outcome(self._follow(draws, profiles, journey, course, both[needed][first]), elapsed)

    def _ladder(self, estimates: Floats, frame: pd.DataFrame, journey: Journey) -> tuple[Floats, Floats]:
        """Roughly, over ever longer steps: (times, the most probability still on the way at each), until none is."""
        assert journey.until_empty is not None
        unit = max(abs(journey.start), 1.0)
        times, left = [journey.start], [1.0]
        initial = journey.initial[..., :1].mean(axis=0, keepdims=True)
        for first in range(-60, 140, 4):  # A few rungs at a time, since a formula may not hold far beyond the data.
            ends = journey.start + unit * 2 ** (np.arange(first if first > -60 else -64, first + 4) / 3)
            spans = np.diff(ends, prepend=times[-1])
            number = np.arange(len(ends))
            course = Course(spans, number, np.full(len(ends), -1), number)
            rung = replace(journey, initial=initial, discount=0.0)
            occupancy = self._follow(estimates, Profiles(frame), rung, course, ends - spans / 2).occupancy
            initial = occupancy[-1].transpose(1, 0, 2, 3)
            for end, there in zip(ends, occupancy, strict=True):
                times.append(end)
                left.append(there[journey.until_empty].sum(axis=0).max() * np.exp(-journey.discount * (end - times[0])))
                if left[-1] < _EMPTY:
                    return np.array(times), np.array(left)
        states = self.graph.describe(journey.until_empty & (initial[0].max(axis=(1, 2)) > _EMPTY / len(initial[0])))
        raise InputError(f"Under this model some people stay in {states} for ever, so the figure needs an end.")

    def _refined(
        self,
        timeline: Timeline,
        draws: Floats,
        frame: pd.DataFrame,
        journey: Journey,
        ladder: tuple[Floats, Floats] | None,
    ) -> Timeline:
        """A grid that is accurate at the estimates, for a spread of the profiles."""
        cases = telling_cases(frame[self.covariates])
        moving = np.ones(len(self.graph.source)) if journey.stop is None else ~journey.stop[self.graph.source]

        def rates(times: Floats) -> Floats:
            return self._rates(draws[:1], self._design(cases, times), len(times))[..., 0] * moving[:, None]

        def tolerance(times: Floats) -> Floats:  # Little accuracy is needed once nearly everyone has arrived.
            left = np.ones(len(times)) if ladder is None else ladder[1][np.searchsorted(ladder[0], times, "right") - 1]
            return np.minimum(_CELL_TOLERANCE / np.sqrt(left), 1e-3)

        occupied = np.where(journey.initial.any(axis=(0, 2, 3)), journey.start, np.inf)
        return refine(timeline, chain_of(self.structure.model), rates, tolerance, occupied)


def _standing(journey: Journey, profiles: Profiles, draws: int, transitions: int) -> Flows:
    initial = np.broadcast_to(journey.initial, (*journey.initial.shape[:2], len(profiles.frame), draws))
    if profiles.weight is not None:
        initial = np.einsum("...pd,p->...d", initial, profiles.weight)[..., None, :]
    occupancy = np.repeat(initial.transpose(1, 0, 2, 3)[None], len(journey.ends), axis=0)
    return Flows(occupancy, np.zeros_like(occupancy), np.zeros((len(occupancy), transitions, *occupancy.shape[2:])))


def _slices(total: int, size: int) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, total, size))
