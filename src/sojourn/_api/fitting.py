"""Fitting a model, and evaluating its likelihood."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Literal

import pandas as pd

from sojourn._api.fit_result import Fit
from sojourn._api.loading import ModelSource, open_fit, open_model, open_source
from sojourn._api.values import Values, ValuesSource, read_values, values_of
from sojourn._data.doubts import read_doubted
from sojourn._data.doubts.frailty import selection_doubts
from sojourn._data.read_visits import read_visits
from sojourn._data.survey import SurveyDesign
from sojourn._data.weights import weight_kind
from sojourn._errors import InputError, listing, warn, whole_number
from sojourn._files import FilePath
from sojourn._inference.bootstrap import bootstrapped
from sojourn._inference.calibration import survey_calibration
from sojourn._inference.default_intervals import checked_fit
from sojourn._inference.estimates import check_intervals, too_few_refits
from sojourn._inference.fitted_data import fitted_likelihood, resume
from sojourn._inference.intervals import FEWEST_DRAWS, tails
from sojourn._inference.maximum_likelihood import fit_of
from sojourn._inference.pooling import pooled
from sojourn._inference.preconditions import caution_for_weights, require_maximum
from sojourn._inference.profile_likelihood import profile_curve
from sojourn._inference.profiling import profile_limits
from sojourn._inference.subspace import Subspace
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.value import likelihood_at
from sojourn._model.constraints import find_parameter
from sojourn._model.sections import design_columns
from sojourn._optimise.maximise import maximise
from sojourn._parallel import Runner
from sojourn._parallel.executors import Workers
from sojourn._parallel.threads import with_own_threads
from sojourn._printing.notes import cautions
from sojourn._progress import progress_line
from sojourn._saved.fitted import Fitted
from sojourn._tables.read import DataSource
from sojourn._types import one_or_several


@with_own_threads
def fit(
    model: ModelSource,
    data: DataSource,
    *,
    robust: bool = False,
    bootstrap: int | None = None,
    intervals: Literal["auto", "wald"] = "auto",
    start: ValuesSource | None = None,
    starts: int | None = None,
    seed: int = 0,
    workers: Workers = 1,
    checkpoint: FilePath | None = None,
    progress: bool = True,
) -> Fit:
    """Fit a model by maximum likelihood. It needs no starting values.

    With an s() term the likelihood is penalised, and the smoothness comes from the marginal likelihood.

    Args:
        model: A `Model`, the path of a model file, or a bundled model's name.
        data: The visits: a pandas, Polars or Arrow frame, or a file's path.
        robust: Give sandwich standard errors. Sampling weights, clusters and strata always get them.
        bootstrap: Take standard errors and intervals from this many refits to resampled subjects or clusters.
        intervals: By default a parameter gets its profile interval wherever the likelihood is not near to quadratic,
            and predictions then draw from the likelihood. "wald" skips that check and its cost.
        start: One more start, such as the fit of a smaller model, which this fit then cannot end below.
        starts: How many starts to make. By default there is one, and more where several optima are likely.
        seed: For the further starts and the bootstrap.
        workers: Where the starts and refits run: a number of processes, any `concurrent.futures` executor, or the
            address of a Dask scheduler. By default they share this process's cores. The result is the same on all.
        checkpoint: A file that keeps finished starts and refits, so that the same call resumes after an
            interruption. It is removed at the end.
        progress: Show progress on standard error when a fit takes long.

    A `SojournWarning` is issued if no optimum is reached, or if some parameters are undetermined.
    """
    whole_number("seed", seed, 0)
    check_intervals(intervals)
    if starts is not None:
        whole_number("starts", starts, 1, 10_000)
    if bootstrap is not None:
        whole_number("bootstrap", bootstrap, 2, 100_000)
        if robust:
            raise InputError("Ask for robust or for bootstrap standard errors, not for both.")
    opened = open_model(model)
    visits = read_doubted(opened, data)
    structure, notes = Structure.learned(opened, visits).identified()
    if notes:
        visits = replace(visits, notes=(*visits.notes, *notes))
    if design_columns(opened.data):
        SurveyDesign.of(opened, visits)  # Its faults are found before the search.
    for doubt in selection_doubts(opened, visits):  # The search may otherwise run on for long, to no purpose.
        warn(doubt)
    given = None
    if start is not None:
        values, where, _ = read_values(start)
        given = {structure.names[find_parameter(name, structure.names, where)]: x for name, x in values.items()}
    with progress_line(progress) as report:
        runner = Runner(workers, checkpoint, report)
        weights = weight_kind(opened, visits.weight[visits.first], robust, bootstrap is not None)
        found = maximise(structure, visits, starts, seed, given, runner, weights)
        if bootstrap is None and intervals == "auto":
            result = checked_fit(found, seed, robust, report)
        else:
            result = fit_of(found, seed, robust, bootstrap is not None)
        if bootstrap is not None and result.record.converged:
            result = bootstrapped(result, found, bootstrap, seed, runner)
    runner.finish()
    if not result.record.converged or result.record.undetermined:
        warn(" ".join(cautions(result.record)))
    elif bootstrap is not None:
        caution_for_weights(result, "The bootstrap")
        if bootstrap < FEWEST_DRAWS:
            warn(" ".join(too_few_refits(result.record, 0.95)))
    return Fit(result)


def pool(fits: Iterable[Fit | FilePath], *, seed: int = 0) -> Fit:
    """Pool the fits of one model to each imputation of a data set, by Rubin's rules.

    The result is a fit: it predicts, saves and takes Wald tests, all with the uncertainty of the missing values.
    `seed` is for the draws that it keeps for predictions.
    """
    whole_number("seed", seed, 0)
    if isinstance(fits, Fit | str | os.PathLike | Mapping) or not isinstance(fits, Iterable):
        raise InputError("Pooling needs a list of fits, one to each imputation.")
    result = pooled([open_fit(own) for own in fits], seed)
    if result.record.undetermined:
        warn(" ".join(cautions(result.record)))
    return Fit(result)


def minus2loglik(model: ModelSource, data: DataSource, at: ValuesSource | None = None) -> float:
    """-2 times the log-likelihood of the data at given values, with no fitting.

    `at` is a fit, a mapping from parameter names to values, or the path of a JSON file of either.
    By default it is the estimates of a fit given as `model`, or the model's own [values].
    """
    source = open_source(model)
    opened = open_model(source)
    if at is not None:
        values, where, encoding = read_values(at)
    elif isinstance(source, Fitted):
        values, where, encoding = values_of(source.record)
    elif opened.values:
        values, where, encoding = Values(opened.values, "[values]")
    else:
        raise InputError("The model has no [values], so give the values at which to compute the likelihood.")
    visits = read_visits(opened, data)
    structure = Structure.learned(opened, visits, encoding)
    for note in visits.notes:
        warn(note)
    return likelihood_at(structure, visits, structure.ties.complete(values, where))[2]


def _resumed(fit: Fitted, data: DataSource) -> Subspace:
    visits = read_visits(fit.model, data)
    require_maximum(fit)
    return Subspace.whole(*resume(fit, fitted_likelihood(fit, visits)))


@with_own_threads
def profile_intervals(
    fit: Fit | FilePath,
    data: DataSource,
    parameters: str | Iterable[str] | None = None,
    *,
    level: float = 0.95,
    progress: bool = True,
) -> pd.DataFrame:
    """Profile-likelihood intervals, which hold up where Wald's do not: `parameter`, `estimate`, `lower`, `upper`.

    A limit is infinite where the data set none. `data` must be what was fitted, since a fit holds no rows.
    """
    opened = open_fit(fit)
    tails(level)
    caution_for_weights(opened, "A profile interval")
    names = opened.structure.names
    asked = names if parameters is None else one_or_several(parameters)
    chosen = [find_parameter(name, names, "The request") for name in asked]
    space = _resumed(opened, data)
    with progress_line(progress) as report:
        limits, gain = profile_limits(opened, space, chosen, level, report)
    table = pd.DataFrame({"parameter": [names[index] for index in chosen], "estimate": opened.estimates[chosen]})
    table[["lower", "upper"]] = limits
    if gain > 0.01:
        warn(f"Profiling found a -2 log-likelihood lower by {gain:.2f}. Fit again with more starts.")
    lost = table["parameter"][table[["lower", "upper"]].isna().any(axis=1)]
    if len(lost):
        warn(f"The profile of {listing(lost)} could not be followed to a limit, which is left blank.")
    return table


@with_own_threads
def profile_likelihood(fit: Fit | FilePath, data: DataSource, parameter: str) -> pd.DataFrame:
    """One parameter's profile: `parameter`, `value`, and the `rise` in -2 log-likelihood, as far as a rise of 9."""
    opened = open_fit(fit)
    names = opened.structure.names
    index = find_parameter(parameter, names, "The request")
    space = _resumed(opened, data)
    if not space.moves(index):
        raise InputError(f'"{names[index]}" is fixed, so it has no profile.')
    caution_for_weights(opened, "A profile")
    calibration = survey_calibration(opened, space)
    is_awkward = names[index] in opened.record.profiles or space.is_flat(index)
    effect = (calibration.cautious if is_awkward else calibration.observed)(space, index)
    values, rises = profile_curve(space, index, effect, 3.0)
    return pd.DataFrame({"parameter": names[index], "value": values, "rise": rises})
