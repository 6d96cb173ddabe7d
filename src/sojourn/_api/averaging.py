"""The people whom a projection or a trial averages over."""

from collections.abc import Mapping
from itertools import product
from math import prod
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sojourn._api.loading import ModelSource, open_model, open_source
from sojourn._api.predicting import population_for
from sojourn._errors import InputError
from sojourn._forecast.strata import SEX_COLUMNS
from sojourn._model.owners import covariates_of
from sojourn._model.spec import Model
from sojourn._predict.population import Population
from sojourn._predict.profiles import Profiles, read_profiles
from sojourn._saved.fitted import Fitted, model_of
from sojourn._tables.read import DataSource


def _sexes(opened: Model | Fitted) -> dict[str, list[str]]:
    """The column that holds sex, and its two values, if the model has one."""
    model = open_model(opened)
    levels = opened.record.encoding.levels if isinstance(opened, Fitted) else model.levels
    table = model.life_table
    found = dict[str, list[str]]()
    for name in covariates_of(model):
        if table and table.sex == name:
            found[name] = list(table.codes or levels.get(name) or table.hazards or ())
        elif name.casefold() in SEX_COLUMNS:
            binary = isinstance(opened, Fitted) and opened.record.data.ranges.get(name) == (0, 1)
            found[name] = ["0", "1"] if binary else list(levels.get(name, ()))
    return {name: values for name, values in found.items() if len(values) == 2 and len(found) == 1}


def averaged_population(
    fit: ModelSource | Fitted,
    profile: Mapping[str, Any] | None,
    cohort: DataSource | None,
    stay: float | str | None,
    draws: int | None,
    seed: int,
    level: float,
) -> Population:
    """Averaged over the cohort, over each list or shares in the profile, and over the sexes if none is given."""
    opened = open_source(fit)
    given = dict(profile or {})
    several = {
        name: _shares(name, own) for name, own in given.items() if isinstance(own, list | tuple | Mapping) and own
    }
    raw = read_profiles(model_of(opened), given | {name: own[0][0] for name, own in several.items()}, cohort, True)
    several |= {name: _shares(name, values) for name, values in _sexes(opened).items() if name not in raw.frame}
    mixes, weights = [], []
    for mix in product(*several.values()):
        mixes.append(raw.frame.assign(**{name: value for name, (value, _) in zip(several, mix, strict=True)}))
        weights.append((np.ones(len(raw.frame)) if raw.weight is None else raw.weight) * prod(own for _, own in mix))
    profiles = Profiles(pd.concat(mixes, ignore_index=True), np.concatenate(weights))
    return population_for(opened, profiles, draws, seed, level, stay)


def _shares(name: str, values: Any) -> list[tuple[Any, float]]:
    """Each value with its weight. Those of a list count alike."""
    if not isinstance(values, Mapping):
        return [(value, 1.0) for value in values]
    shares = list(values.values())
    if not all(isinstance(own, Real) and float(own) >= 0 for own in shares) or not abs(sum(shares) - 1) < 1e-3:
        raise InputError(f'The shares of "{name}" must be numbers from 0 up that sum to 1, but are {shares}.')
    return [(value, float(share)) for value, share in values.items() if share]
