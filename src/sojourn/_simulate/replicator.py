"""The interface to simulating a data set again: the same people and visits, with new outcomes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._errors import InputError
from sojourn._likelihood.structure import Structure
from sojourn._types import Floats, Ints


class Replica(NamedTuple):
    visits: Visits
    # Where histories are not drawn whole: a new state for each row, drawn from the observed row before it.
    redrawn: Ints | None = None

    def split(self, subjects: int, times: int) -> list["Replica"]:
        """The separate replicas in one of so many `subjects` that were repeated so many `times`."""
        edges = np.searchsorted(self.visits.subject, subjects * np.arange(times + 1))
        return [self._take(slice(start, end)) for start, end in pairwise(edges)]

    def _take(self, rows: slice) -> "Replica":
        return Replica(self.visits.take(rows), None if self.redrawn is None else self.redrawn[rows])


@dataclass(frozen=True, eq=False)
class Replicator(ABC):
    structure: Structure
    visits: Visits

    draws_whole_histories: ClassVar[bool]  # Only then is a replica a data set, with a likelihood of its own.

    @abstractmethod
    def __call__(self, parameters: Floats, rng: np.random.Generator) -> Replica: ...

    @property
    def footnotes(self) -> tuple[str, ...]:
        """What a reader should know of how the replicas were made."""
        return ()

    @property
    def cautions(self) -> tuple[str, ...]:
        """Why the replicas may differ from the data even if the model is true."""
        return ()

    def repeated(self, times: int) -> Self:
        """One that draws so many independent replicas as a single data set, which is far quicker than in turn."""
        return replace(self, visits=self.visits.repeated(times))

    def frame(self, parameters: Floats, rng: np.random.Generator) -> pd.DataFrame:
        """A replica as a study would have written it down."""
        raise InputError("This kind of model draws each row from the observed one before it, and no whole history.")
