"""The people whom a prediction is for, under each draw of a model's parameters."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Real
from typing import TypeAlias

import numpy as np

from sojourn._engine.flows import Flows
from sojourn._errors import InputError, warn
from sojourn._model.graph import Graph
from sojourn._model.owners import changes_with_time_column
from sojourn._model.spec import Model, origin_of
from sojourn._model.stays import Stay
from sojourn._model.time_scale import TimeScale
from sojourn._predict import calendar
from sojourn._predict.cautions import Cautions
from sojourn._predict.draws import Draws
from sojourn._predict.parameter_values import ParameterValues
from sojourn._predict.process import FollowUp, Process, Solution
from sojourn._predict.profiles import Profiles
from sojourn._types import Bools, Floats, one_or_several

States: TypeAlias = str | Iterable[str]
Times: TypeAlias = float | Iterable[float]

_MOST_FIGURES = 400_000_000


@dataclass(frozen=True, eq=False)
class Population:
    values: ParameterValues
    process: Process
    profiles: Profiles
    draws: Draws
    level: float
    # For one person: the time of the last row, and the state probabilities there [states, 1, draws].
    history: tuple[float, Floats] | None = None
    half_cycle: bool = False
    stay: Stay | None = None  # So far at the start, if the user said.

    @property
    def model(self) -> Model:
        return self.values.structure.model

    @property
    def graph(self) -> Graph:
        return self.process.graph

    @property
    def cautions(self) -> Cautions:
        return self.values.cautions

    @property
    def scale(self) -> TimeScale:
        return self.cautions.scale

    @property
    def unit_names(self) -> tuple[str, str]:
        """What to call one unit of time, and several."""
        return self.scale.in_words(self.cautions.time_extent)

    @property
    def timing_footnotes(self) -> list[str]:
        return self.process.timing_footnotes(self.half_cycle)

    def times(self, values: Times, name: str) -> Floats:
        try:
            times = np.array(one_or_several(values), float)
        except (TypeError, ValueError):
            times = np.array([np.nan])
        if times.ndim != 1 or not len(times) or not (np.abs(times) < 1e100).all():
            raise InputError(f'"{name}" must be a finite number or a list of them, but is {values!r}.')
        self.cautions.outside_data(self.scale.column, times)
        return times

    def start(self, start: Times | None) -> float:
        if start is None:
            start = self.history[0] if self.history else origin_of(self.model)
        if start is None and self.scale.age_advances:
            start = self.time_of_entry
        if not isinstance(start, Real):
            raise InputError(
                f'The prediction needs one start: the value of "{self.model.data.time}" that it runs from.'
            )
        time = float(self.times(start, "start")[0])
        self.cautions.life_table_from(time)
        return time

    @property
    def time_of_entry(self) -> float | None:
        """When people enter, if time is not age: at 0, unless the data lie far from that."""
        low, high = self.cautions.time_extent or (0.0, 0.0)
        if low <= (high - low) / 10:
            return 0.0
        return None if changes_with_time_column(self.model) else low

    def profiles_at(self, start: float) -> Profiles:
        """The profiles with their time. Values that were set hold at the start, and a history's at its last row."""
        return self.profiles.at(self.scale.column, self.history[0] if self.history else start)

    def solve(self, follow_up: FollowUp) -> Solution:
        self.profiles.require(self.process.covariates)
        axes = follow_up.ends, self.profiles.labels, self.draws.values
        flows = 2 * len(self.graph.states) + len(self.graph.source)
        if flows * follow_up.columns * math.prod(len(axis) for axis in axes) > _MOST_FIGURES:
            raise InputError("That is too many figures to hold at once. Ask for fewer times, profiles or draws.")
        span = np.inf if follow_up.until_empty is not None else follow_up.ends[-1] - follow_up.start
        self.cautions.held_still(self.process.covariates, span)
        profiles = self.profiles_at(follow_up.start if follow_up.set_at is None else follow_up.set_at)
        if self.half_cycle:
            follow_up = replace(follow_up, share_at_end=0.5)
        return calendar.solve(self.process, self.draws.values, profiles, follow_up)

    def follow(self, follow_up: FollowUp, end: Times | None, until_empty: Bools | None = None) -> Solution:
        """Solve to each end, in the order given. With no end, go on until `until_empty` is."""
        if end is None:
            if until_empty is None:
                raise InputError(f'The prediction needs an end: the value of "{self.model.data.time}" that it runs to.')
            solution = self.solve(replace(follow_up, until_empty=until_empty))
            self._caution_for_life(follow_up, until_empty)
            return solution
        ends, place = np.unique(self.times(end, "end"), return_inverse=True)
        if ends[0] < follow_up.start:
            raise InputError(f"The end, {ends[0]:g}, comes before the start, {follow_up.start:g}.")
        self.cautions.advancing_outside_data(self.profiles_at(follow_up.start).frame, ends)
        solution = self.solve(replace(follow_up, ends=ends))
        return Solution(
            Flows._make(array[place] for array in solution.flows),
            solution.elapsed[place],
            {name: own[place] for name, own in solution.side.items()},
        )

    def _caution_for_life(self, follow_up: FollowUp, on_the_way: Bools) -> None:
        profiles = self.profiles_at(follow_up.start)
        time, column, edge = self.cautions.leaving_data(profiles.frame)
        if not follow_up.start < time < np.inf:
            return
        end = self.process.next_stop(follow_up.start, time)
        rough = replace(follow_up, ends=np.array([end]), initial=follow_up.initial[..., :1])
        there = calendar.solve(self.process, self.draws.values[:1], profiles, rough).flows.occupancy[0]
        left = there[on_the_way].sum(axis=0).max()
        if left > 0.05:
            warn(
                f'The figure runs for life, and {left:.0%} are still under way at "{column}" = {edge:.4g}, far '
                f"outside the data, which end at {self.cautions.extent(column)[1]:g}. "
                "It rests on the form of the model."
            )
