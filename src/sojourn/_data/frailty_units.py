"""Which subjects share a frailty."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from sojourn._data.spells import people_in
from sojourn._data.subject_columns import one_for_each_person
from sojourn._data.visits import Visits
from sojourn._model.spec import Model, frailty_column
from sojourn._types import Floats, Ints


class FrailtyUnits(NamedTuple):
    """Without a column for them, each subject is one."""

    unit: Ints  # [subjects], from 0
    names: list[str]

    @classmethod
    def of(cls, model: Model, visits: Visits) -> Self:
        column, table, subjects = frailty_column(model), visits.table, int(visits.first.sum())
        if column is None or (subjects == 1 and not table.has(column)):
            return cls(np.arange(subjects), visits.names)
        codes, names = one_for_each_person(table, column, people_in(table, model.data.subject)[0])
        unit, used = pd.factorize(codes[visits.position[visits.first]])
        return cls(unit, [names[code] for code in used])

    def totals(self, values: Floats) -> Floats:
        """From [subjects, ...] to [units, ...]."""
        if len(self.names) == len(self.unit):
            return values
        totals = np.zeros((len(self.names), *values.shape[1:]))
        np.add.at(totals, self.unit, values)
        return totals

    def means(self, values: Floats) -> Floats:
        """From [subjects] to [units]."""
        return np.asarray(self.totals(values) / np.bincount(self.unit))

    def divided(self, totals: Floats) -> Floats:
        """From [units, columns] to an equal share for each subject."""
        return np.asarray((totals / np.bincount(self.unit)[:, None])[self.unit])
