"""The covariates of a simulated cohort."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sojourn._errors import InputError, suggestion
from sojourn._model.labels import NUMBER
from sojourn._model.owners import covariates_of
from sojourn._model.sections import Cohort
from sojourn._model.spec import Model, frailty_column
from sojourn._model.stays import stay_column

_DISTRIBUTION = re.compile(rf"(normal|uniform)\(\s*(?P<a>{NUMBER.pattern})\s*,\s*(?P<b>{NUMBER.pattern})\s*\)")


def columns_needed(model: Model) -> list[str]:
    trials = [marker.trials for marker in model.markers.values() if isinstance(marker.trials, str)]
    return list(dict.fromkeys([*covariates_of(model), *trials, *filter(None, [stay_column(model)])]))


def draw_covariates(
    model: Model, described: Mapping[str, Any], subjects: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Independent draws of each covariate that is described."""
    needed = columns_needed(model)
    for name in described:
        if name not in (*needed, frailty_column(model)):
            raise InputError(f'"{name}" is not a covariate of the model. {suggestion(name, needed)}')
    return pd.DataFrame(
        {name: _draw(name, described[name], subjects, rng) for name in needed if name in described},
        index=range(subjects),
    )


def draw_units(model: Model, cohort: Cohort, subjects: int, rng: np.random.Generator) -> dict[str, Any]:
    """The column that says who shares a frailty, if the model has one."""
    column = frailty_column(model)
    if column is None:
        if cohort.unit_size is not None:
            raise InputError('"unit_size" is for a model whose [frailty] is "by" a column.')
        return {}
    if cohort.unit_size is not None:
        return {column: np.arange(subjects) // cohort.unit_size + 1}
    described = cohort.covariates.get(column)
    if described is None or (isinstance(described, str) and _DISTRIBUTION.fullmatch(described.strip())):
        raise InputError(
            f'Say who shares a "{column}": give "unit_size" under [cohort], or list its values in `covariates` '
            f"(on the command line, --set {column}=a,b,c)."
        )
    return {column: _draw(column, described, subjects, rng)}


def _draw(name: str, description: Any, subjects: int, rng: np.random.Generator) -> Any:
    if isinstance(description, str) and (match := _DISTRIBUTION.fullmatch(description.strip())):
        first, second = float(match["a"]), float(match["b"])
        if (second >= 0 if match[1] == "normal" else second >= first) and abs(first) + abs(second) < 1e100:
            return getattr(rng, match[1])(first, second, subjects)
    elif isinstance(description, str | Real):
        return np.full(subjects, description)
    elif isinstance(description, Mapping | list | tuple) and len(description) and all(map(np.isscalar, description)):
        equal = [1 / len(description)] * len(description)
        chances = list(description.values()) if isinstance(description, Mapping) else equal
        if all(isinstance(chance, Real) and not chance < 0 for chance in chances) and abs(sum(chances) - 1) < 1e-3:
            drawn = rng.choice(len(chances), subjects, p=np.divide(chances, sum(chances)))
            return np.array(list(description), dtype=object)[drawn]
    raise InputError(
        f'Cannot draw "{name}" from {description!r}. Give one value, a list of equally likely values, a table from '
        'values to chances that sum to 1, "normal(mean, sd)" or "uniform(low, high)".'
    )
