"""Every problem in a data set at once, what is probably a mistake, and the moves that it shows."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sojourn._data.doubts import RowDoubts, all_doubts
from sojourn._data.opening import read_for, wanted_by
from sojourn._data.read_visits import checked_histories
from sojourn._data.rows import read_rows
from sojourn._data.survey import SurveyDesign
from sojourn._describe.state_table import observed_transitions, wide_transitions
from sojourn._errors import InputError, count
from sojourn._likelihood.cost import require_time_to_fit
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.structure import Structure
from sojourn._model.sections import design_columns
from sojourn._model.spec import Model
from sojourn._tables.read import DataSource
from sojourn._tables.table import RowsError, Table

_MOST_ROUNDS = 200
_MOST_DESCRIBED = 1000  # For each rule.
_MOST_ALIKE = 10  # More problems than this, that differ only in their place and numbers, are given once.
_MOST_KINDS = 30  # For each rule.


@dataclass(frozen=True, repr=False)
class Check:
    """The result of `sojourn.check`."""

    problems: list[str]  #: What would stop a fit.
    notes: list[str]  #: What was changed or left out.
    transitions: pd.DataFrame  #: `from`, `to`, `count`, among the rows that have no problem.
    doubts: list[str] = field(default_factory=list)  #: What is allowed, but probably a mistake.

    def __repr__(self) -> str:
        verdict = count(len(self.problems), "problem") if self.problems else "No problems"
        if self.doubts:
            verdict += f"{', and' if self.problems else ' that stop a fit, but'} {count(len(self.doubts), 'doubt')}"
        lines = [f"{verdict}.", *(f"- {line}" for line in self.problems)]
        for title, own in (("Doubts", self.doubts), ("Notes", self.notes)):
            lines += ["", title, *(f"- {line}" for line in own)] if own else []
        if len(self.transitions):
            wide = wide_transitions(self.transitions)
            lines += ["", "Pairs of successive rows" + " that have no problem" * bool(self.problems), wide.to_string()]
        return "\n".join(lines)


def check(model: Model, source: DataSource) -> Check:
    """Rows that break a rule are set aside, and the rest are tried again."""
    table = read_for(model, source)
    visits = None
    early = None
    problems = _lacking_columns(model, table)
    for _ in range(0 if problems else _MOST_ROUNDS):
        try:
            rows = read_rows(model, replace(table, notes=list(table.notes)))
            early = early or RowDoubts.of(model, rows)
            visits = checked_histories(model, rows)
            if design_columns(model.data):
                visits = replace(visits, notes=(*visits.notes, *SurveyDesign.of(model, visits).findings()))
            structure = Structure.learned(model, visits)
            require_time_to_fit(structure, visits)
            Likelihood.of(structure, visits)
        except RowsError as error:
            problems += _grouped(error, table)
            table = replace(table, frame=table.frame.drop(index=table.frame.index[np.unique(error.set_aside)]))
            if len(table.frame):
                continue
        except InputError as error:
            problems.append(str(error))
        break
    if visits is None or early is None:
        doubts = [*early.wrong_times, *early.values] if early else []
        return Check(problems, table.notes, pd.DataFrame(columns=["from", "to", "count"]), doubts)
    return Check(problems, list(visits.notes), observed_transitions(model, visits), all_doubts(model, visits, early))


def _lacking_columns(model: Model, table: Table) -> list[str]:
    problems = []
    for name in dict.fromkeys(own for own in wanted_by(model).columns if own != model.data.time or not model.data.date):
        try:
            table.column(name)
        except InputError as error:
            problems.append(str(error))
    return problems


def _grouped(error: RowsError, table: Table) -> list[str]:
    """One line for each row, except that a fault which many rows share is given once."""
    described = min(len(error.positions), _MOST_DESCRIBED)
    kinds = defaultdict(list)
    texts = [error.describe(number) for number in range(described)]
    for number, text in enumerate(texts):
        rule = text.removeprefix(table.place(int(error.positions[number])))
        kinds[re.sub(r'("[^"]*")|[-+\d.,]+', lambda match: match[1] or "", rule)].append(number)
    problems, listed = [], 0
    for first, *others in list(kinds.values())[:_MOST_KINDS]:
        listed += 1 + len(others)
        if len(others) < _MOST_ALIKE:
            problems += [texts[number] for number in (first, *others)]
            continue
        more = len(others) if len(kinds) > 1 else len(error.positions) - 1
        listed += more - len(others)
        places = ", ".join(table.row(int(error.positions[number])) for number in others[:3])
        problems.append(f"{texts[first]} The same holds for {count(more, 'more row')}: {places} and so on.")
    if rest := len(error.positions) - listed:
        problems.append(f"The same rule is broken in {count(rest, 'more row')}.")
    return problems
