"""Simulated cohorts, and studies of many of them."""

import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from sojourn._api.fit_result import Fit
from sojourn._api.loading import ModelSource, open_model, open_source
from sojourn._bayes.options import SamplingOptions
from sojourn._data.observation import while_followed
from sojourn._data.read_visits import counted, read_visits
from sojourn._errors import InputError, SojournWarning, count, listing, suggestion, warn, whole_number
from sojourn._files import FilePath
from sojourn._inference.estimates import check_intervals
from sojourn._inference.intervals import tails
from sojourn._inference.preconditions import caution_for_arms
from sojourn._model.rules import require_rates
from sojourn._model.sections import Cohort
from sojourn._model.spec import Model, origin_of
from sojourn._model.validation import plain_errors
from sojourn._parallel import Runner
from sojourn._parallel.executors import Workers
from sojourn._predict.estimate import Estimate
from sojourn._predict.parameter_values import ParameterValues
from sojourn._predict.profiles import Profiles, read_profiles
from sojourn._progress import progress_line
from sojourn._saved.fitted import Fitted, model_of
from sojourn._simulate.covariate_draws import columns_needed, draw_covariates
from sojourn._simulate.simulation import TRUE_STATE, simulator_class
from sojourn._simulate.study import Replicate, Study, figures_of, moved_by_curves
from sojourn._tables.read import DataSource

Quantity: TypeAlias = Callable[[Fit | Model], Estimate]


@dataclass(frozen=True, eq=False)
class _Recipe:
    """Everything about a simulated cohort but its random numbers."""

    opened: Model | Fitted
    cohort: Cohort
    people: Profiles | None

    @classmethod
    def of(cls, model: ModelSource, people: DataSource | None, changes: Mapping[str, Any]) -> "_Recipe":
        opened = open_source(model)
        own = model_of(opened).cohort.model_dump(
            exclude_defaults=True, exclude=None if people is None else {"covariates"}
        )
        tables = {
            key: own.get(key, {}) | changes[key]
            for key in ("covariates", "missing")
            if isinstance(changes.get(key), dict)
        }
        with plain_errors(Cohort, "The cohort"):
            cohort = Cohort(**own | dict(changes) | tables)
        return cls(
            opened,
            cohort,
            None
            if people is None
            else read_profiles(model_of(opened), None, people, True, columns_needed(model_of(opened))),
        )

    def recruit(self, rng: np.random.Generator) -> tuple[ParameterValues, pd.DataFrame]:
        model, subjects = model_of(self.opened), self.cohort.subjects
        covariates = draw_covariates(model, self.cohort.covariates, subjects, rng)
        if self.people is not None and self.people.weight is not None:
            weight = self.people.weight
            drawn = self.people.frame.iloc[rng.choice(len(weight), subjects, p=weight / weight.sum())]
            covariates = drawn.reset_index(drop=True).assign(**{str(name): own for name, own in covariates.items()})
        if missing := [name for name in columns_needed(model) if name not in covariates]:
            raise InputError(
                f"Say how to draw {listing(missing)}: in `covariates` (on the command line, --set {missing[0]}=0,1 "
                "for equally likely values), or from a file of people."
            )
        source = ParameterValues.of(self.opened, covariates)
        caution_for_arms(source.fit)
        return source, Profiles.encoded(source.structure, Profiles(covariates)).frame

    def __call__(self, rng: np.random.Generator) -> pd.DataFrame:
        source, covariates = self.recruit(rng)
        earliest = source.ranges.get(source.structure.model.data.time, (0.0,))[0]
        origin = origin_of(source.structure.model)
        source.cautions.life_table_from(max(self.cohort.entry or [earliest if origin is None else origin]))
        simulator = simulator_class(source.structure.model)(source.structure, source.estimates, rng)
        return simulator.cohort(self.cohort, covariates, earliest)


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
            `from_state`, `every`, `jitter`, `follow_up`, `dropout_rate`, `coarsen`, `missing`, `covariates`.
    """
    whole_number("seed", seed, 0)
    frame = _Recipe.of(model, people, cohort)(np.random.default_rng(seed))
    return frame if truth else frame.drop(columns=TRUE_STATE)


def study(
    model: ModelSource,
    replicates: int = 200,
    *,
    analysis: ModelSource | None = None,
    quantities: Mapping[str, Quantity] | None = None,
    intervals: Literal["auto", "wald", "profile"] = "auto",
    sample: bool | Mapping[str, Any] = False,
    level: float = 0.95,
    people: DataSource | None = None,
    seed: int = 0,
    workers: Workers = 1,
    checkpoint: FilePath | None = None,
    progress: bool = True,
    **cohort: Any,
) -> Study:
    """Simulate many cohorts, fit each, and compare the estimates with the truth.

    Args:
        model: The truth: a fit, a model with [values], the path of either, or a bundled model's name.
        replicates: The number of cohorts.
        analysis: The model to fit, if it is not the true one.
        quantities: Derived figures to study too, by name. Each is a function from a fit to an `Estimate`,
            and is also given the true model.
        intervals: As in `fit`, or "profile" for the profile interval of every parameter.
        sample: Make Bayesian fits, under the priors of the analysis. A mapping gives options of `sojourn.sample`,
            such as {"approximate": True}.
        level: Their coverage.
        people: As in `simulate`.
        seed: The same seed gives the same cohorts, with any analysis and any workers.
        workers: A number of processes, any `concurrent.futures` executor, or the address of a Dask scheduler.
        checkpoint: A file that keeps finished replicates, so that the same call resumes after an interruption.
            It is removed at the end.
        progress: Show progress on standard error.
        cohort: As in `simulate`.
    """
    whole_number("seed", seed, 0)
    whole_number("replicates", replicates, 2, 1_000_000)
    tails(level)
    check_intervals(intervals, "profile")
    sampling = _sampling_options(sample, intervals)
    recipe = _Recipe.of(model, people, cohort)
    source, _ = recipe.recruit(np.random.default_rng(seed))
    truth = dict(zip(source.structure.names, source.estimates.tolist(), strict=True))
    derived = {name: partial(_on_public_face, quantity) for name, quantity in dict(quantities or {}).items()}
    with warnings.catch_warnings(action="ignore", category=SojournWarning):
        for name, quantity in derived.items():
            truth |= {str(key): value for key, value in figures_of(name, quantity(recipe.opened))["estimate"].items()}
    fitted = open_model(recipe.opened if analysis is None else analysis)
    if moved := moved_by_curves(source.structure, fitted):
        warn(f"{listing(moved)} holds at the middle knot of an s() in only one of the two models, so it has no truth.")
        truth |= dict.fromkeys(moved, np.nan)
    if sampling is not None:
        sampling.require_suited(fitted)
        sampling.require_installed()
    encoding = source.structure.encoding
    encoding = encoding.model_copy(
        update={"levels": encoding.levels | {k: list(own) for k, own in fitted.levels.items()}}
    )
    task = Replicate(recipe, fitted, encoding, derived, intervals, sampling, level, seed)
    with progress_line(progress) as report:
        runner = Runner(workers, checkpoint, report)
        results = runner.map("Cohorts", task, replicates, lambda: (truth, task.identity(), _plain(cohort)))
    runner.finish()
    found = Study(truth, source.structure.names, results)
    failures = found.failures()
    if len(failures):
        warn(f"{count(len(failures), 'fit')} of {replicates:,} failed. The first: {failures['reason'].iloc[0]}")
    return found


def _sampling_options(sample: bool | Mapping[str, Any], intervals: str) -> SamplingOptions | None:
    if sample is False:
        return None
    if intervals != "auto":
        raise InputError(f'A Bayesian fit has its own intervals, so they cannot be "{intervals}".')
    if not isinstance(sample, bool | Mapping):
        raise InputError(f'"sample" must be true, false or a mapping of options, but is {sample!r}.')
    options, known = {} if isinstance(sample, bool) else dict(sample), [own.name for own in fields(SamplingOptions)]
    for name in options.keys() - set(known):
        raise InputError(f'"sample" has no option "{name}". {suggestion(name, known)}')
    return SamplingOptions(**options)


def _on_public_face(quantity: Quantity, source: Model | Fitted) -> Estimate:
    return quantity(Fit(source) if isinstance(source, Fitted) else source)


def _plain(options: Mapping[str, Any]) -> str:
    """Options as text that is the same in every process, which a function's address is not."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(sorted(options.items())))


def predictive(fit: ModelSource, data: DataSource, replicates: int = 100, *, seed: int = 0) -> pd.DataFrame:
    """Simulate the data again, each time at a new draw of the parameters, with a first column `replicate`.

    Subjects keep their covariates, their visit times unless those depend on the records, and (without [initial])
    their first states. From a posterior this is the posterior predictive distribution, and from
    `sample(prior_only=True)` the prior predictive.
    """
    whole_number("seed", seed, 0)
    whole_number("replicates", replicates, 1, 100_000)
    opened = open_source(fit)
    require_rates(model_of(opened), "Simulating the data again")
    model = open_model(opened)
    visits = counted(model, while_followed(model, read_visits(model, data)))
    source = ParameterValues.of(opened, visits.columns)
    draws = source.draws(replicates, seed)
    values = draws.values[draws.random] if source.fit else draws.values
    replicator = simulator_class(model).replicator(source.structure, visits)
    for caution in replicator.cautions:
        warn(caution)
    frames = (
        replicator.frame(values[number % len(values)], np.random.default_rng([seed, number]))
        for number in range(replicates)
    )
    return pd.concat(dict(enumerate(frames)), names=["replicate"]).reset_index("replicate").reset_index(drop=True)
