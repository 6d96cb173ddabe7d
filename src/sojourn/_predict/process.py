"""The one thing that predictions are written against."""

from dataclasses import dataclass, field
from typing import Protocol

import pandas as pd

from sojourn._engine.flows import Flows
from sojourn._errors import InputError
from sojourn._model.graph import Graph
from sojourn._predict.effects import Arm
from sojourn._predict.profiles import Profiles
from sojourn._types import Bools, Floats

EMPTY = 1e-12  # A journey without end is followed until this little probability is left on the way.


def never_ends(graph: Graph, states: Bools) -> InputError:
    return InputError(
        f"Under this model some people stay in {graph.describe(states)} for ever, so the figure needs an end."
    )


@dataclass(frozen=True, eq=False)
class FollowUp:
    """A question to a process."""

    start: float
    ends: Floats  # In rising order, and none before the start.
    initial: Floats  # [starts, states, profiles or 1, draws or 1]
    stop: Bools | None = None  # States that nobody leaves.
    discount: float = 0.0  # A continuous rate.
    set_at: float | None = None  # When the profiles' values hold, if that is not the start.
    # For a journey without end: the states whose emptying completes it. The one end is then to be found.
    until_empty: Bools | None = None
    arms: tuple[Arm, ...] = ((),)  # The starts are followed under each of these in turn.
    half_cycle: bool = False  # Where there are cycles, whether moves happen midway through them.


@dataclass(frozen=True, eq=False)
class Solution:
    flows: Flows  # Each array is [ends, states or transitions, arms x starts, profiles, draws].
    elapsed: Floats  # [ends]: the time from the start
    side: dict[str, Floats] = field(default_factory=dict)  # The time with each side outcome, with no axis of states.


class Process(Protocol):
    """Whatever moves probability between states as time passes, for profiles and a batch of parameter draws.

    Profiles carry the time at which their values hold.
    """

    @property
    def graph(self) -> Graph: ...

    @property
    def covariates(self) -> list[str]: ...

    @property
    def breaking_columns(self) -> list[str]:
        """The advancing columns in which profiles that travel together must agree."""

    def rates(self, draws: Floats, profiles: pd.DataFrame, times: Floats) -> Floats:
        """[times, transitions, profiles, draws]"""

    def solve(self, draws: Floats, profiles: Profiles, follow_up: FollowUp) -> Solution:
        """The flows for each profile, or for their average if they have weights."""
