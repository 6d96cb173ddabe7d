"""The groups of people that a prediction is made for, one by one."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any, TypeAlias

import pandas as pd

from sojourn._api.loading import open_model
from sojourn._errors import InputError, suggestion
from sojourn._model.labels import NUMBER
from sojourn._model.owners import covariates_of
from sojourn._model.spec import Model
from sojourn._predict.reference_levels import UNNAMED_REFERENCE, encoding_from_values
from sojourn._saved.fitted import Fitted
from sojourn._types import one_or_several

By: TypeAlias = str | Iterable[str] | Mapping[str, Iterable[Any] | None]


def combinations(opened: Model | Fitted, by: By, profile: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Of the values of each covariate, which by default are all its levels."""
    asked = dict(by) if isinstance(by, Mapping) else dict.fromkeys(one_or_several(by))
    model, values = open_model(opened), {}
    for name, given in asked.items():
        if name == model.data.time:
            raise InputError(f'"{name}" is the time. Give several starts instead, as start=[65, 75].')
        if name not in covariates_of(model):
            raise InputError(f'"{name}" is not a covariate of the model. {suggestion(name, covariates_of(model))}')
        if name in profile:
            raise InputError(f'"{name}" is set in the profile, so the prediction cannot be by it too.')
        values[name] = _levels(opened, name) if given is None else list(dict.fromkeys(one_or_several(given)))
        if not values[name]:
            raise InputError(
                f'Say which values of "{name}" to predict for, as by={{"{name}": [1, 2]}} or --by {name}=1,2.'
            )
    return [dict(zip(values, own, strict=True)) for own in product(*values.values())]


def _levels(opened: Model | Fitted, name: str) -> list[Any]:
    model = open_model(opened)
    encoding = opened.record.encoding if isinstance(opened, Fitted) else encoding_from_values(model, pd.DataFrame())
    if name in encoding.levels and UNNAMED_REFERENCE not in encoding.levels[name]:
        return encoding.levels[name]
    if all(NUMBER.fullmatch(own) for own in encoding.numeric_levels.get(name, [""])):
        return list(map(float, encoding.numeric_levels[name]))
    low, high = opened.record.data.ranges.get(name, (0, 0)) if isinstance(opened, Fitted) else (0, 0)
    if high - low == 1 and not low % 1:
        return [int(low), int(high)]
    table = model.life_table
    return list(table.codes or table.hazards or ()) if table and table.sex == name else []
