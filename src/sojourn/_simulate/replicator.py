"""The interface to simulating a data set again: the same people and visits, with new outcomes."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._errors import InputError
from sojourn._types import Floats, Ints


class Replica(NamedTuple):
    visits: Visits
    # Where histories are not drawn whole: a new state for each row, drawn from the observed row before it.
    redrawn: Ints | None = None


class Replicator(ABC):
    draws_whole_histories: ClassVar[bool]  # Only then is a replica a data set, with a likelihood of its own.

    @abstractmethod
    def __call__(self, parameters: Floats, rng: np.random.Generator) -> Replica: ...

    def frame(self, parameters: Floats, rng: np.random.Generator) -> pd.DataFrame:
        """A replica as a study would have written it down."""
        raise InputError("This kind of model draws each row from the observed one before it, and no whole history.")
