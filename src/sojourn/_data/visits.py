"""Checked visits: the form in which everything else sees the data."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from sojourn._engine.intern import distinct
from sojourn._errors import InputError, count
from sojourn._indexing import ragged_range, run_numbers, run_starts
from sojourn._model.time_scale import TimeScale
from sojourn._tables.table import RowsError, Table, likewise
from sojourn._types import Bools, Floats, Ints

_MOST_COPIES = 5_000_000  # In rows.


class ObservationKind(IntEnum):
    """How the interval that ends at a row was observed. The numbers 1 to 3 are those of R's msm.

    Rows at one time that are merged take the highest of their numbers.
    """

    UNSTATED = 0  # An entry if the row lies within the model's exact states, and otherwise a visit.
    VISIT = 1
    CONTINUOUS = 2
    EXACT = 3
    ORIGIN = 4  # A row that was added where continuous observation starts.


@dataclass(frozen=True, eq=False)
class Visits:
    """One entry per row in each array, in order of subject and time."""

    table: Table
    identifiers: list[str]
    position: Ints  # In the table.
    subject: Ints  # In `identifiers`.
    time: Floats
    weight: Floats
    recorded: Bools  # [rows, states]: what the state column says.
    allowed: Bools  # [rows, states]: the true states that the row leaves possible.
    side: Bools  # [rows, states]: what the other columns under [codes] say. They are not [side_outcomes].
    graded: Bools  # The recorded state may be wrong.
    exact: Bools  # The row is marked as an entry, by its kind or its state. `feasible` says whether it is one.
    kind: Ints
    columns: pd.DataFrame  # Covariates and markers.
    notes: tuple[str, ...] = ()  # What was changed or left out. Names no subject.
    doubts: tuple[str, ...] = ()  # What is probably a mistake; complete only from `read_doubted`. Names no subject.
    since_first_visit: bool = False  # The time was worked out from dates, with no date of birth.

    @cached_property
    def first(self) -> Bools:
        """Whether a row is its subject's first."""
        return run_starts(self.subject)

    @property
    def subject_number(self) -> Ints:
        """Each row's subject, counted from 0 among those that have rows."""
        return run_numbers(self.first)

    @property
    def interval_row(self) -> Ints:
        """The row that starts the interval which ends at each row; for a first row, itself."""
        return np.arange(len(self.time)) - ~self.first

    @cached_property
    def last(self) -> Bools:
        return np.roll(self.first, -1)

    @property
    def extent(self) -> tuple[float, float]:
        return float(self.time.min()), float(self.time.max())

    def frame(self, scale: TimeScale) -> pd.DataFrame:
        """The columns, with the time at which their values hold."""
        return self.columns.assign(**{scale.column: self.time})

    def keys(self, names: list[str]) -> list[Floats | Ints]:
        """Some columns as numbers, which are equal where their values are."""
        arrays = [self.columns[name].array for name in names]
        return [own.codes if isinstance(own, pd.Categorical) else own.to_numpy() for own in arrays]

    def first_where(self, present: Bools) -> Ints:
        """For each row, the first row of its subject that is `present`, or else the row itself."""
        return first_in_group(self.subject, present)

    def after_last(self, present: Bools) -> Bools:
        """The rows that follow their subject's last row that is `present`; all of them, if it has none."""
        index = np.arange(len(present))
        last = np.full(self.subject.max() + 1, -1)
        last[self.subject[present]] = index[present]
        return np.asarray(index > last[self.subject])

    @property
    def timed(self) -> Bools:
        """Whether a row is declared to be at the moment of entering its state."""
        return np.asarray(self.exact | (self.kind == ObservationKind.EXACT))

    @cached_property
    def blank(self) -> Bools:
        """Whether a row allows every state."""
        return np.asarray(self.allowed.all(axis=1))

    @property
    def names(self) -> list[str]:
        """The identifier of each subject that has rows."""
        return [self.identifiers[subject] for subject in self.subject[self.first]]

    def take(self, rows: Ints | Bools | slice, *notes: str) -> Self:
        values = {own.name: getattr(self, own.name) for own in fields(self)}
        arrays = {name: value[rows] for name, value in values.items() if isinstance(value, np.ndarray)}
        columns = self.columns.iloc[rows].reset_index(drop=True)
        return replace(self, **arrays, columns=columns, notes=self.notes + notes)  # type: ignore[arg-type]

    def without_subjects(self, rows: Bools, reason: str) -> Self:
        """Leave out whole subjects, with a note."""
        if rows.all():
            raise InputError(f"No subject is left in {self.table.name} after leaving out those {reason}.")
        subjects = count(int((rows & self.first).sum()), "subject")
        return self.take(~rows, f"Left out {subjects} ({count(int(rows.sum()), 'row')}) {reason}.")

    def row(self, index: int) -> str:
        return self.table.row(int(self.position[index]))

    def refuse(self, wrong: Bools | np.bool_, rule: Callable[[int], str]) -> None:
        """If any row is `wrong`, raise `rule(index)` for the one that comes first in the source."""
        rows = np.flatnonzero(wrong)
        if len(rows):
            rows = rows[np.argsort(self.position[rows], kind="stable")]
            others = likewise(len(np.unique(self.subject[rows])) - 1, "subject")
            # Without its first row, the rest of a subject's rows would be judged wrongly.
            aside = wrong | np.isin(self.subject, self.subject[wrong & self.first])

            def describe(number: int) -> str:
                return f"{self.table.place(int(self.position[rows[number]]))}: {rule(int(rows[number]))}"

            raise RowsError(self.position[rows], describe, others, self.position[aside])

    def fingerprint(self, markers: list[str]) -> str:
        """A digest of the outcomes, equal for two fits whose likelihoods can be compared.

        It holds which rows record the same thing, not the states, which two models may divide differently.
        """
        records = distinct(self.recorded)[0]
        measured = [self.columns[name].fillna(np.inf) for name in sorted(markers)]
        return digest([self.first, self.time, self.weight, self.exact, records, *measured])

    @property
    def evidence(self) -> str:
        """A digest of what else the likelihood explains: the side columns, and which intervals were watched."""
        return digest([distinct(self.side)[0], (self.kind == ObservationKind.CONTINUOUS) & ~self.first])

    def repeated(self, times: int) -> Self:
        """All the subjects, so many times over, and numbered from 0."""
        names, rows = self.names, len(self.time)
        subject = np.tile(self.subject_number, times) + np.repeat(np.arange(times) * len(names), rows)
        return replace(self.take(np.tile(np.arange(rows), times)), identifiers=names * times, subject=subject)

    def copies(self) -> Self:
        """Each subject as many times as their weight, which must be whole."""
        starts = np.flatnonzero(self.first)
        times = self.weight[starts].astype(int)
        lengths = np.diff(starts, append=len(self.time))
        if (times == 1).all():
            return self
        total = float(self.weight.sum())
        if total > _MOST_COPIES:
            raise InputError(
                f"This needs a row for each subject that the weights count: {total:,.0f}, where the limit is "
                f"{_MOST_COPIES:,}."
            )
        original = np.repeat(np.arange(len(starts)), times)
        subject, within = ragged_range(lengths[original])
        names = [f"{name}/{copy + 1}" for name, own in zip(self.names, times, strict=True) for copy in range(own)]
        copied = self.take(starts[original][subject] + within)
        return replace(copied, identifiers=names, subject=subject, weight=np.ones(len(subject)))


def digest(arrays: list[Any]) -> str:
    hashed = hashlib.sha256()
    for array in arrays:
        hashed.update(np.ascontiguousarray(array).tobytes())
    return hashed.hexdigest()[:16]


def first_in_group(group: Ints, present: Bools) -> Ints:
    """For each row, the first row of its group that is `present`, or else the row itself."""
    rows = np.flatnonzero(present)[::-1]
    found = np.full(group.max() + 1, -1)
    found[group[rows]] = rows
    return np.where(found[group] < 0, np.arange(len(group)), found[group])
