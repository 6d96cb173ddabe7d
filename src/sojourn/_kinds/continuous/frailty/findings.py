"""What a reader of a fit with a frailty should be told."""

import numpy as np

from sojourn._data.visits import Visits
from sojourn._likelihood.structure import Structure
from sojourn._model.frailty import selects_on_frailty
from sojourn._model.spec import frailty_column, origin_of
from sojourn._types import Ints

_LARGE_UNIT = 10  # Subjects: more than a family that must all be alive to be sampled.
_FEW_UNITS = 10


def frailty_findings(structure: Structure, visits: Visits, unit: Ints) -> list[str]:
    model, sizes = structure.model, np.bincount(unit)
    assert model.frailty is not None
    column, origin, found = frailty_column(model), origin_of(model), []
    if column is None or sizes.max() == 1:
        found.append(
            "A frailty of each subject is hard to tell from rates that fall with the time spent in a state. "
            "Fit stay() in its place, and compare them by AIC."
        )
    if column is not None and len(sizes) < _FEW_UNITS:
        found.append(
            f'"{column}" has only {len(sizes)} values, so the sd of its frailty tends to come out too low, and '
            "intervals too narrow. Consider it as a covariate instead."
        )
    late = origin is not None and (visits.time[visits.first] > origin).any()
    if late and selects_on_frailty(model) and model.frailty.selected is None and sizes.mean() > _LARGE_UNIT:
        found.append(
            f'Each "{column}" is taken to be in the data only because all of its subjects, {sizes.mean():,.0f} on '
            "average, could be enrolled, as for twins who must both be alive. If each recruited whoever was there, "
            "the rates and the sd are too high: set selected = false under [frailty]."
        )
    return found
