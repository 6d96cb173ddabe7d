"""The interface that every prediction is written against: a kind of model's way of moving people through time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._engine.flows import Flows
from sojourn._errors import InputError
from sojourn._likelihood.structure import Structure
from sojourn._model.graph import Graph
from sojourn._model.rules import class_for
from sojourn._model.spec import graph_of, time_scale_of
from sojourn._model.stays import Stay
from sojourn._model.time_scale import TimeScale
from sojourn._predict.draws import NearZeroRates
from sojourn._predict.effects import Arm, effect_breaks
from sojourn._predict.layers import Layers
from sojourn._predict.profiles import Profiles
from sojourn._predict.protocol import Protocol
from sojourn._predict.walks import Walk
from sojourn._types import Bools, Floats, Ints

Key: TypeAlias = tuple[str, ...]  # The way to a number in a model file.

EMPTY = 1e-12  # Follow-up without end goes on until this little probability is left on the way.


def has_emptied(spans: Floats, left: Floats, empty: float, tolerance: float) -> Bools:
    """After each of some rising times: whether less than `empty` is `left` on the way, with little time still to come.

    Under a rate that falls as 1 / time, the last few can hold most of the mean, and its `tolerance` is then not met.
    """
    so_far = np.cumsum(np.diff(spans, prepend=0) * np.append(1.0, left[:-1]))
    return np.asarray(~((left >= empty) | (left * spans > tolerance * so_far)))


def never_ends(graph: Graph, on_the_way: Bools, occupancy: Floats) -> InputError:
    states = on_the_way & (occupancy > 1e-6 * occupancy[on_the_way].max())
    return InputError(
        f"Under this model some people stay in {graph.describe(states)} for ever, or for so long that no mean can be "
        "found, so the figure needs an end."
    )


def before_last_row(time: float, last_row: float, memory: str) -> InputError:
    return InputError(f"A history tells of the {memory} at its last row, {last_row:g}, and not as early as {time:g}.")


@dataclass(frozen=True, eq=False)
class FollowUp:
    """Whom to follow, from when to when, and under which treatments."""

    start: float
    ends: Floats  # In rising order, and none before the start.
    initial: Floats  # [starts, states, profiles or 1, draws or 1]
    stop: Bools | None = None  # States that nobody leaves.
    discount: float = 0.0  # A continuous rate.
    set_at: float | None = None  # When the profiles' values hold, if that is not the start.
    # For follow-up without end: the states whose emptying completes it. The one end is then to be found.
    until_empty: Bools | None = None
    arms: tuple[Arm, ...] = ((),)  # The starts are followed under each of these in turn.
    to_enrolment: bool = False  # It only finds where people are when a prediction starts.
    share_at_end: float = 1.0  # Of a cycle, that counts in the state at its end. The rest counts in that at its start.
    protocol: Protocol | None = None  # With one, the flows are those of what a trial sees.
    layers: Layers | None = None  # With these there is one start and no arm, and the flows are those of each layer.

    @property
    def breaks(self) -> list[float]:
        """Where an effect or a switch jumps, and some times in any waning."""
        return [
            *effect_breaks(self.arms, self.start),
            *(() if self.layers is None else self.start + self.layers.breaks),
        ]

    @property
    def wanes(self) -> bool:
        return any(effect.half_life for arm in self.arms for effect in arm) or bool(self.layers and self.layers.wanes)

    @property
    def columns(self) -> int:
        """The length of the flows' third axis."""
        return len(self.arms) * len(self.initial) if self.layers is None else self.layers.count

    def take(self, draws: Ints | slice) -> Self:
        """For some of its draws."""
        initial = self.initial[..., draws] if self.initial.shape[3] > 1 else self.initial
        return replace(self, initial=initial, layers=self.layers and self.layers.take(draws))

    def each_initial(self, profiles: int, draws: int) -> Floats:
        """[starts, states, profiles, draws]"""
        return np.broadcast_to(self.initial, (*self.initial.shape[:2], profiles, draws))


@dataclass(frozen=True, eq=False)
class Solution:
    flows: Flows  # Each array is [ends, states or transitions, arms x starts or layers, profiles, draws].
    elapsed: Floats  # [ends]: the time from the start
    side: dict[str, Floats] = field(default_factory=dict)  # The time with each side outcome, with no axis of states.


@dataclass(frozen=True, eq=False)
class Process(ABC):
    """Whatever moves probability between states as time passes, for profiles and a batch of parameter draws.

    Profiles carry the time at which their values hold.
    """

    structure: Structure
    near_zero: NearZeroRates | None = None

    @property
    def graph(self) -> Graph:
        return graph_of(self.structure.model)

    @property
    def scale(self) -> TimeScale:
        return time_scale_of(self.structure.model)

    @property
    @abstractmethod
    def covariates(self) -> list[str]: ...

    @abstractmethod
    def rates(self, draws: Floats, profiles: pd.DataFrame, times: Floats) -> Floats:
        """[times, transitions, profiles, draws]"""

    @abstractmethod
    def solve(self, draws: Floats, profiles: Profiles, follow_up: FollowUp) -> Solution:
        """The flows for each profile, or for their average if they have weights."""

    @abstractmethod
    def steps(self, estimates: Floats, people: pd.DataFrame, elapsed: Floats, stop: Bools) -> Floats:
        """[steps, people, from, to]: transition matrices for people who each start at the time in their own row.

        The steps lie between the rising times `elapsed` since then, from 0. Nobody leaves the states in `stop`.
        """

    @abstractmethod
    def walk(self, estimates: Floats, profiles: pd.DataFrame, follow_up: FollowUp) -> Walk:
        """What draws paths from the start to the last end, where the treatment is the follow-up's last arm."""

    def given(self, history: Visits, estimates: Floats) -> Self:
        """For one person, whose rows may say more of the future than their present state does."""
        return self

    def after_stay(self, stay: Stay | None) -> Self:
        """For people who have had this stay so far at the start. None leaves that to the model."""
        if stay is not None:
            raise InputError("No rate of this model depends on stay(), so the stay so far has no bearing.")
        return self

    def can_draw(self, key: Key) -> bool:
        """Whether a number that the model gives, and that is no parameter, can differ from draw to draw."""
        return False

    def drawing(self, keys: tuple[Key, ...]) -> Self:
        """For draws that end in a column for each of some such numbers."""
        return self

    def footnotes(self, from_start: bool) -> list[str]:
        """What a figure takes for granted beyond the state: for people followed `from_start`, or else for rates."""
        return []

    @property
    def breaking_columns(self) -> list[str]:
        """The advancing columns in which profiles that are solved together must agree."""
        return []

    # When it can stop. The defaults are for a process that can at any time.

    @property
    def cycle(self) -> float | None:
        """The time between one stop and the next."""
        return None

    @property
    def matrix_span(self) -> float:
        """The time that a transition matrix is for."""
        return 1.0

    def next_stop(self, start: float, time: float) -> float:
        """The first that is not before `time`."""
        return time

    def nearest_span(self, span: float) -> float:
        return span

    def stops_between(self, start: float, end: float) -> Floats:
        """Enough for a curve."""
        return np.linspace(start, end, 41)

    def timing_footnotes(self, half_cycle: bool) -> list[str]:
        """For figures of time spent, if they depend on when between two stops the moves are taken to happen."""
        return []


def process_of(structure: Structure, near_zero: NearZeroRates | None = None) -> Process:
    process: Process = class_for(structure.model, "process")(structure, near_zero)
    return process
