"""The one thing that predictions are written against."""

from dataclasses import dataclass
from typing import Protocol

import pandas as pd

from sojourn._engine.flows import Flows
from sojourn._model.graph import Graph
from sojourn._predict.profiles import Profiles
from sojourn._types import Bools, Floats


@dataclass(frozen=True, eq=False)
class Journey:
    """A question to a process."""

    start: float
    ends: Floats  # In rising order, and none before the start.
    initial: Floats  # [starts, states, profiles or 1, draws or 1]
    stop: Bools | None = None  # States that nobody leaves.
    discount: float = 0.0  # A continuous rate.
    # For a journey without end: the states whose emptying completes it. The one end is then to be found.
    until_empty: Bools | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    flows: Flows  # Each array is [ends, states or transitions, starts, profiles, draws].
    elapsed: Floats  # [ends]: the time from the start


class Process(Protocol):
    """Whatever moves probability between states as time passes, for profiles and a batch of parameter draws."""

    @property
    def graph(self) -> Graph: ...

    @property
    def covariates(self) -> list[str]: ...

    def rates(self, draws: Floats, profiles: pd.DataFrame, times: Floats) -> Floats:
        """[times, transitions, profiles, draws]"""

    def travel(self, draws: Floats, profiles: Profiles, journey: Journey) -> Outcome:
        """The flows for each profile, or for their average if they have weights."""
