"""What every quantity needs: a process, profiles and draws; who starts where; and how results are labelled."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sojourn._data.observation import chain_of
from sojourn._engine.flows import Flows
from sojourn._errors import InputError, warn
from sojourn._model.death import dead_states
from sojourn._model.graph import Graph
from sojourn._model.owners import changes_with_time_column, covariates_of
from sojourn._model.spec import Model, cycle_of, origin_is_a_row, origin_of, states_named
from sojourn._model.time_scale import TimeScale
from sojourn._predict import calendar
from sojourn._predict.cautions import Cautions
from sojourn._predict.drawn_figures import DrawnFigures
from sojourn._predict.draws import Draws
from sojourn._predict.estimate import Estimate
from sojourn._predict.parameter_values import ParameterValues
from sojourn._predict.process import FollowUp, Process, Solution
from sojourn._predict.profiles import Profiles
from sojourn._predict.starting import initial_shares, type_shares
from sojourn._printing.caption import Caption
from sojourn._types import Bools, Floats

States: TypeAlias = str | Iterable[str]
FromState: TypeAlias = States | Mapping[str, float] | None
Times: TypeAlias = float | Iterable[float]

_MOST_FIGURES = 400_000_000


@dataclass(frozen=True, eq=False)
class Population:
    source: ParameterValues
    process: Process
    profiles: Profiles
    draws: Draws
    level: float
    # For one person: the time of the last row, and the state probabilities there [states, 1, draws].
    history: tuple[float, Floats] | None = None
    half_cycle: bool = False

    @property
    def model(self) -> Model:
        return self.source.structure.model

    @property
    def graph(self) -> Graph:
        return self.process.graph

    @property
    def cautions(self) -> Cautions:
        return self.source.cautions

    @property
    def scale(self) -> TimeScale:
        return self.cautions.scale

    @property
    def unit_names(self) -> tuple[str, str]:
        """What to call one unit of time, and several."""
        return self.scale.in_words(self.cautions.time_extent)

    @property
    def cycle_footnotes(self) -> list[str]:
        """For figures of time spent, which depend on when in a cycle the moves are taken to happen."""
        if self.model.kind == "continuous-time":
            return []
        if self.half_cycle:
            return ["Moves happen midway through their cycle."]
        return ["Moves happen at the start of their cycle, which counts in the state at its end; see half_cycle."]

    def times(self, values: Times, name: str) -> Floats:
        try:
            times = np.array(
                list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values], float
            )
        except (TypeError, ValueError):
            times = np.array([np.nan])
        if times.ndim != 1 or not len(times) or not (np.abs(times) < 1e100).all():
            raise InputError(f'"{name}" must be a finite number or a list of them, but is {values!r}.')
        self.cautions.outside_data(self.scale.column, times)
        return times

    def start(self, start: float | None) -> float:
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

    def initial(self, from_state: FromState, start: float, among: Bools | None = None) -> Floats:
        """[1, states, profiles or 1, draws or 1]: where people are at the start, given that they are `among` some."""
        allowed = np.ones(len(self.graph.states), bool) if among is None else among
        if isinstance(from_state, Mapping):
            shares = start_shares(self.model, from_state)[:, None, None]
        elif from_state is not None and (named := states_named(self.model, from_state)).sum() == 1:
            shares = named[:, None, None].astype(float)
        else:
            shares = self._distribution_at(start)
            allowed = allowed if from_state is None else allowed & named
        shares = shares * allowed[:, None, None]
        total = shares.sum(axis=0)
        if self.profiles.weight is not None:  # Profiles with more such people count for more.
            total = self.profiles.weight[None] @ np.broadcast_to(total, (len(self.profiles.weight), total.shape[1]))
        if not total[:, 0].all():
            raise InputError(f"At the start nobody is in {self.graph.describe(allowed)}, as this figure needs.")
        with np.errstate(invalid="ignore"):
            return np.asarray(shares / total)[None]

    def _distribution_at(self, start: float) -> Floats:
        """[states, profiles, draws] among those whom the study could enrol at `start`, or for the one person."""
        initial, each = self.model.initial, replace(self, profiles=Profiles(self.profiles.frame))
        types: Floats | float = 1.0
        if self.history:
            origin, shares = self.history
            eligible = ~dead_states(self.model)
        elif initial is None:
            raise InputError(
                "The model has no [initial], so say which one state to start from (--from, or from_state)."
            )
        else:
            origin = start if initial.at is None else initial.at
            shares, types = self._starting_shares(start, origin if origin_is_a_row(self.model) else start)
            eligible = self.graph.mask(initial.enrolled) if initial.enrolled else ~dead_states(self.model)
        if start < origin:
            raise InputError(
                f"The states are known from {origin:g} on, so a start at {start:g} needs a state to start from."
            )
        late = bool(initial and initial.shares == "enrolled" and initial.enrolled and not self.history)
        if not late:
            shares = shares * types
        if start > origin:
            follow_up = FollowUp(origin, np.array([start]), shares[None], set_at=start)
            shares = each.solve(follow_up).flows.occupancy[0, :, 0]
        shares = shares * eligible[:, None, None]
        group = chain_of(self.model).group * late
        with np.errstate(invalid="ignore"):
            shares = np.nan_to_num(shares / np.tensordot(group[:, None] == group, shares, 1))
        return np.asarray(shares * types if late else shares)

    def _starting_shares(self, start: float, entry: float) -> tuple[Floats, Floats | float]:
        """(Of states within their types, of types), for people whose first row is at `entry`."""
        structure, draws = self.source.structure, self.draws.values
        self.profiles.require(covariates_of(self.model, [*structure.initial.formulas, *structure.types.formulas]))
        at_entry = self.scale.moved(self.profiles_at(start).frame, entry)
        return initial_shares(structure, draws, at_entry), type_shares(structure, draws, at_entry)

    def solve(self, follow_up: FollowUp) -> Solution:
        self.profiles.require(self.process.covariates)
        size = (
            len(follow_up.ends)
            * len(follow_up.initial)
            * len(follow_up.arms)
            * len(self.profiles.labels)
            * len(self.draws.values)
        )
        if size * (2 * len(self.graph.states) + len(self.graph.source)) > _MOST_FIGURES:
            raise InputError("That is too many figures to hold at once. Ask for fewer times, profiles or draws.")
        span = np.inf if follow_up.until_empty is not None else follow_up.ends[-1] - follow_up.start
        self.cautions.held_still(self.process.covariates, span)
        profiles = self.profiles_at(follow_up.start if follow_up.set_at is None else follow_up.set_at)
        return calendar.solve(
            self.process, self.scale, self.draws.values, profiles, replace(follow_up, half_cycle=self.half_cycle)
        )

    def follow(self, follow_up: FollowUp, end: Times | None, until_empty: Bools | None = None) -> Solution:
        """Travel to each end, in the order given. With no end, go on until `until_empty` is."""
        if end is None:
            if until_empty is None:
                raise InputError(f'The prediction needs an end: the value of "{self.model.data.time}" that it runs to.')
            outcome = self.solve(replace(follow_up, until_empty=until_empty))
            self._caution_for_life(follow_up, until_empty)
            return outcome
        ends, place = np.unique(self.times(end, "end"), return_inverse=True)
        if ends[0] < follow_up.start:
            raise InputError(f"The end, {ends[0]:g}, comes before the start, {follow_up.start:g}.")
        self.cautions.advancing_outside_data(self.profiles_at(follow_up.start).frame, ends)
        outcome = self.solve(replace(follow_up, ends=ends))
        return Solution(
            Flows._make(array[place] for array in outcome.flows),
            outcome.elapsed[place],
            {name: own[place] for name, own in outcome.side.items()},
        )

    def _caution_for_life(self, follow_up: FollowUp, on_the_way: Bools) -> None:
        profiles = self.profiles_at(follow_up.start)
        time, column, edge = self.cautions.leaving_data(profiles.frame)
        if follow_up.start < time < np.inf:
            if self.model.kind != "continuous-time":
                time = follow_up.start + cycle_of(self.model) * np.ceil((time - follow_up.start) / cycle_of(self.model))
            rough = replace(follow_up, ends=np.array([time]), initial=follow_up.initial[..., :1])
            there = calendar.solve(self.process, self.scale, self.draws.values[:1], profiles, rough).flows.occupancy[0]
            if (left := there[on_the_way].sum(axis=0).max()) > 0.05:
                warn(
                    f'The figure runs for life, and {left:.0%} are still under way at "{column}" = {edge:.4g}, far '
                    f"outside the data, which end at {self.cautions.extent(column)[1]:g}. "
                    "It rests on the form of the model."
                )

    def estimate(
        self, values: Floats, times: Times | None = None, footnotes: Iterable[str] = (), **labels: list[Any]
    ) -> Estimate:
        """Label values [times, rows, profiles, draws]. Each list of labels has one entry per row."""
        moments = {"time": [float(time) for time in times]} if isinstance(times, Iterable) else {}
        frames = [
            self.profiles.labels,
            pd.DataFrame(moments, index=range(len(values))),
            pd.DataFrame(labels, index=range(values.shape[1])),
        ]
        clashes = {
            name: f"{name} (covariate)"
            for name in frames[0]
            if name in [*moments, *labels, "estimate", "lower", "upper"]
        }
        frames[0] = frames[0].rename(columns=clashes)
        rows = np.array(list(product(*(range(len(frame)) for frame in frames)))).reshape(-1, 3)
        table = pd.concat(
            [frame.iloc[own].reset_index(drop=True) for frame, own in zip(frames, rows.T, strict=True)], axis=1
        )
        flat = values.transpose(2, 0, 1, 3).reshape(len(table), values.shape[3])
        fit, draws = self.source.fit, self.draws
        if moments:
            footnotes = (*footnotes, f"Times are in {self.unit_names[1]}.")
        figures = DrawnFigures(
            labels=table,
            point=flat[:, :1],
            perturbed=flat[:, draws.perturbed].reshape(len(flat), 2, draws.flat_directions),
            draws=flat[:, draws.random],
            level=self.level,
            streams={draws.digest: draws.seed},
            by_median=fit is not None and fit.record.uncertainty in ("posterior", "prior"),
            caption=Caption(self.scale.label(self.cautions.time_extent), tuple(footnotes)),
            undrawn=fit is not None and len(draws.values) == 1,
        )
        return Estimate(figures)


def start_shares(model: Model, shares: Mapping[str, float]) -> Floats:
    """[states], from the share of each single state."""
    result = np.zeros(len(model.states))
    for name, share in shares.items():
        if (state := states_named(model, name)).sum() > 1:
            raise InputError(f'A share must be of one state, and "{name}" stands for several.')
        if not isinstance(share, Real) or not 0 <= float(share) <= 1:
            raise InputError(f'The share of "{name}" must lie from 0 to 1, but is {share!r}.')
        result[state] += share
    if abs(result.sum() - 1) > 1e-3:
        raise InputError(f"The shares of the starting states must sum to 1, not to {result.sum():g}.")
    return result / float(result.sum())
