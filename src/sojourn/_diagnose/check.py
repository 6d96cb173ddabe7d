"""Every problem in a data set at once, and the moves that it shows."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sojourn._data.histories import read_visits
from sojourn._data.read import DataSource
from sojourn._data.rows import read_for, wanted_by
from sojourn._data.table import RowsError
from sojourn._diagnose.pairs import observed_transitions, wide_transitions
from sojourn._errors import InputError, count
from sojourn._likelihood.likelihood import Likelihood
from sojourn._likelihood.structure import Structure
from sojourn._model.spec import Model

_MOST_ROUNDS = 200
_MOST_LISTED = 1000  # For each rule.


@dataclass(frozen=True, repr=False)
class Check:
    """The result of `sojourn.check`."""

    problems: list[str]
    notes: list[str]
    transitions: pd.DataFrame  # `from`, `to`, `count`, among the rows that have no problem.

    def __repr__(self) -> str:
        lines = [f"{count(len(self.problems), 'problem')}." if self.problems else "No problems."]
        lines += [f"- {line}" for line in (*self.problems, *self.notes)]
        if len(self.transitions):
            wide = wide_transitions(self.transitions)
            lines += ["", "Pairs of successive rows" + " that have no problem" * bool(self.problems), wide.to_string()]
        return "\n".join(lines)


def check(model: Model, source: DataSource) -> Check:
    """Rows that break a rule are set aside, and the rest are tried again."""
    table, problems, visits = read_for(model, source), list[str](), None
    for name in dict.fromkeys(own for own in wanted_by(model).columns if own != model.data.time or not model.data.date):
        try:
            table.column(name)
        except InputError as error:
            problems.append(str(error))
    for _ in range(0 if problems else _MOST_ROUNDS):
        try:
            visits = read_visits(model, replace(table, notes=list(table.notes)))
            Likelihood.of(Structure.learned(model, visits), visits)
        except RowsError as error:
            problems += [error.describe(number) for number in range(min(len(error.positions), _MOST_LISTED))]
            if len(error.positions) > _MOST_LISTED:
                problems.append(f"The same holds for {count(len(error.positions) - _MOST_LISTED, 'more row')}.")
            table = replace(table, frame=table.frame.drop(index=table.frame.index[np.unique(error.set_aside)]))
            if len(table.frame):
                continue
        except InputError as error:
            problems.append(str(error))
        break
    if visits is None:
        return Check(problems, table.notes, pd.DataFrame(columns=["from", "to", "count"]))
    return Check(problems, [*visits.notes, *visits.doubts], observed_transitions(model, visits))
