"""Predictions and simulated cohorts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sojourn._api.sources import ModelSource, open_source
from sojourn._data.read import DataSource
from sojourn._errors import InputError, listing, whole_number
from sojourn._estimate.fit import Fit
from sojourn._estimate.intervals import tails
from sojourn._model.sections import Cohort
from sojourn._model.spec import Model
from sojourn._model.validation import plain_errors
from sojourn._predict.continuous import ContinuousProcess
from sojourn._predict.covariates import columns_needed, draw_covariates
from sojourn._predict.prediction import Prediction
from sojourn._predict.profiles import Profiles, read_profiles
from sojourn._predict.setting import Setting
from sojourn._predict.simulation import TRUE_STATE, Simulator
from sojourn._predict.source import Source

MOST_DRAWS = 1_000_000


def predict(
    fit: ModelSource,
    profile: Mapping[str, Any] | None = None,
    *,
    profiles: DataSource | None = None,
    cohort: DataSource | None = None,
    draws: int | None = None,
    seed: int = 0,
    level: float = 0.95,
) -> Prediction:
    """Set up predictions. The methods of the result give rates, probabilities, risks and times.

    Args:
        fit: A fit, a model with [values], the path of either, or a bundled model's name.
        profile: A value for each covariate. These override the columns of `profiles` or `cohort`.
        profiles: A frame or file with one profile to a row, each to get its own figures.
        cohort: A frame or file of people, or of their visits, to average over.
        draws: The number of parameter draws behind each interval; 0 for none. By default 1,000 normal
            draws, or all that a bootstrap or a posterior holds.
        seed: For the draws. Estimates from one fit can be combined if they share `seed` and `draws`.
        level: The coverage of the intervals.
    """
    if profiles is not None and cohort is not None:
        raise InputError("Give a frame of profiles or a cohort to average over, not both.")
    if profile is not None and not isinstance(profile, Mapping | pd.Series):
        raise InputError("A profile is a mapping from covariates to values. Pass a frame as profiles= or cohort=.")
    opened = open_source(fit)
    raw = read_profiles(model_of(opened), profile, profiles if cohort is None else cohort, cohort is not None)
    return Prediction(setting_for(opened, raw, draws, seed, level))


def model_of(opened: Model | Fit) -> Model:
    return opened.model if isinstance(opened, Fit) else opened


def setting_for(opened: Model | Fit, raw: Profiles, draws: int | None, seed: int, level: float) -> Setting:
    whole_number("seed", seed, 0)
    if draws is not None:
        whole_number("draws", draws, 0, MOST_DRAWS)
    tails(level)
    source = Source.of(opened, {str(name): column.unique() for name, column in raw.frame.items()})
    profiles = Profiles.encoded(source.structure, raw)
    setting = Setting(source, ContinuousProcess(source.structure), profiles, source.draws(draws, seed), level)
    for name, column in profiles.frame.select_dtypes("number").items():
        setting.caution(str(name), column.to_numpy())
    return setting


def simulate(
    model: ModelSource, *, people: DataSource | None = None, truth: bool = False, seed: int = 0, **cohort: Any
) -> pd.DataFrame:
    """Simulate a cohort's visits from a fit or from a model's [values], as a frame that `fit` reads.

    Args:
        model: A fit, a model with [values], the path of either, or a bundled model's name.
        people: A frame or file of people, or of their visits, whose covariates are drawn with replacement.
        truth: Add the column `true_state`.
        seed: The same seed gives the same cohort.
        cohort: The keys of the model file's [cohort] table, which they override: `subjects`, `entry`,
            `from_state`, `every`, `jitter`, `follow_up`, `dropout`, `coarsen`, `missing`, `covariates`.
    """
    whole_number("seed", seed, 0)
    opened, rng = open_source(model), np.random.default_rng(seed)
    design = cohort_for(model_of(opened), cohort, inherit_covariates=people is None)
    covariates = draw_covariates(model_of(opened), design.covariates, design.subjects, rng)
    if people is not None:
        pool = read_profiles(model_of(opened), None, people, average=True)
        assert pool.weight is not None
        drawn = pool.frame.iloc[rng.choice(len(pool.frame), design.subjects, p=pool.weight / pool.weight.sum())]
        covariates = drawn.reset_index(drop=True).assign(**covariates)
    if missing := [name for name in columns_needed(model_of(opened)) if name not in covariates]:
        raise InputError(
            f"Say how to draw {listing(missing)}: in `covariates` (on the command line, --set {missing[0]}=0,1 "
            "for equally likely values), or from a file of people."
        )
    source = Source.of(opened, {str(name): column.unique() for name, column in covariates.items()})
    encoded = Profiles.encoded(source.structure, Profiles(covariates)).frame
    earliest = source.ranges.get(source.structure.model.data.time, (0.0,))[0]
    frame = Simulator(source.structure, source.estimates, rng).cohort(design, encoded, earliest)
    return frame if truth else frame.drop(columns=TRUE_STATE)


def cohort_for(model: Model, changes: Mapping[str, Any], inherit_covariates: bool = True) -> Cohort:
    own = model.cohort.model_dump(exclude_defaults=True, exclude=None if inherit_covariates else {"covariates"})
    merged = {
        key: own.get(key, {}) | value
        for key, value in changes.items()
        if key in ("covariates", "missing") and isinstance(value, dict)
    }
    with plain_errors(Cohort, "The cohort"):
        return Cohort(**own | dict(changes) | merged)
