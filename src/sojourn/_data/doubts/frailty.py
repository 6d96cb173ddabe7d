"""Doubts about the units that share a frailty."""

import re

from sojourn._data.frailty_units import FrailtyUnits
from sojourn._data.visits import Visits
from sojourn._errors import count
from sojourn._model.frailty import selects_on_frailty
from sojourn._model.spec import Model, frailty_column, origin_of

_LARGE_UNIT = 10  # Subjects: more than a family that must all be alive to be sampled.
_FEW_UNITS = 10


def frailty_doubts(model: Model, visits: Visits) -> list[str]:
    column = frailty_column(model)
    if column is None:
        return selection_doubts(model, visits)
    names, doubts = FrailtyUnits.of(model, visits).names, []
    if len(names) < _FEW_UNITS:
        doubts.append(
            f'The frailty of each "{column}" rests on only {len(names)} of them, so its sd tends to come out too low, '
            "and intervals too narrow. Consider it as a covariate instead."
        )
    plain = [re.sub(r"\.0+$", "", name.casefold()) for name in names]
    if repeats := len(plain) - len(set(plain)):
        doubts.append(
            f'"{column}" has {count(repeats, "value")} spelt like another but for capitals or a closing ".0". '
            "Each spelling gets a frailty of its own, so spell each unit in one way."
        )
    return [*doubts, *selection_doubts(model, visits)]


def selection_doubts(model: Model, visits: Visits) -> list[str]:
    if model.frailty is None or model.frailty.selected is not None or not selects_on_frailty(model):
        return []
    size = visits.first.sum() / len(FrailtyUnits.of(model, visits).names)
    if size <= _LARGE_UNIT or (visits.time[visits.first] == origin_of(model)).all():
        return []
    return [
        f'Each "{model.frailty.by}" is taken to be in the data only because all of its subjects, {size:,.0f} on '
        "average, could be enrolled, as for twins who must both be alive. If each recruited whoever was there, "
        "the rates and the sd come out far too high: set selected = false under [frailty]."
    ]
