"""Doubts: what the data are allowed to be, but is probably a mistake.

Each gives the evidence, the likely harm and the remedy, once, and names no subject.
"""

from dataclasses import replace
from typing import NamedTuple, Self

from sojourn._data.attendance import living_stage_notes
from sojourn._data.doubts.ends import end_doubts
from sojourn._data.doubts.frailty import frailty_doubts
from sojourn._data.doubts.levels import level_doubts
from sojourn._data.doubts.times import gap_doubts, impossible_times, rising_doubts, unit_doubts
from sojourn._data.doubts.values import code_doubts
from sojourn._data.histories import histories_of
from sojourn._data.read_visits import checked_histories
from sojourn._data.rows import read_rows
from sojourn._data.visits import Visits
from sojourn._errors import InputError
from sojourn._model.spec import Model
from sojourn._tables.read import DataSource


class RowDoubts(NamedTuple):
    """From the rows in the file's order, whether or not they make possible histories."""

    wrong_times: list[str]  # These can be the cause of a refusal, or of any other doubt about times.
    values: list[str]

    @classmethod
    def of(cls, model: Model, rows: Visits) -> Self:
        wrong_times = impossible_times(model, rows) or gap_doubts(model, rows)
        unit = [] if wrong_times else unit_doubts(model, rows)
        return cls(wrong_times, [*unit, *code_doubts(model, rows), *level_doubts(model, rows)])


def read_doubted(model: Model, source: DataSource) -> Visits:
    """Visits with their doubts. A refusal gains those that may be its real cause."""
    rows = read_rows(model, source)
    early = RowDoubts.of(model, rows)
    try:
        visits = checked_histories(model, rows)
    except InputError as error:
        if early.wrong_times:
            raise InputError(" ".join([str(error), *early.wrong_times])) from None
        raise
    doubts = tuple(all_doubts(model, visits, early))
    return visits if doubts == visits.doubts else replace(visits, doubts=doubts)


def all_doubts(model: Model, visits: Visits, early: RowDoubts) -> list[str]:
    doubts = [*early.wrong_times, *early.values, *visits.doubts, *end_doubts(model, visits)]
    doubts += [*living_stage_notes(model, visits), *rising_doubts(model, visits), *frailty_doubts(model, visits)]
    return doubts if early.wrong_times else [*doubts, *histories_of(model).doubts(visits)]
