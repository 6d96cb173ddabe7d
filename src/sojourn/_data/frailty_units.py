"""Which subjects share a frailty."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from sojourn._data.spells import people_in
from sojourn._data.subject_columns import one_for_each_person
from sojourn._data.visits import Visits
from sojourn._model.spec import Model, frailty_column
from sojourn._types import Ints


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
