"""Simulated true states, before anything is recorded of them."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd

from sojourn._indexing import run_starts
from sojourn._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class TrueStates:
    """True states, at planned visits and at the events between them."""

    subject: Ints
    frame: pd.DataFrame
    state: Ints
    event: Bools  # The moment of an entry, and not a visit.
    visit: Ints  # The planned visit that the row is, or comes before.
    continuous: Bools  # Every change since the row before is recorded.
    hidden: Floats  # [rows, values]: whatever the future depends on, beside the state. A Markov model has none.

    def take(self, rows: Bools) -> "TrueStates":
        if rows.all():
            return self
        arrays = {own.name: getattr(self, own.name)[rows] for own in fields(self) if own.name != "frame"}
        return replace(self, frame=self.frame[rows].reset_index(drop=True), **arrays)


def choose(weights: Floats, rng: np.random.Generator) -> Ints:
    """A column for each row of weights."""
    total = np.cumsum(weights, axis=1)
    return np.asarray((total > rng.random(len(total))[:, None] * total[:, -1:]).argmax(axis=1))


def after(marked: Bools, subject: Ints) -> Bools:
    """The rows that follow a marked row of the same subject."""
    before: Ints = np.cumsum(marked) - marked
    return np.asarray(before > np.maximum.accumulate(before * run_starts(subject)))
