"""Bayesian fits."""

from typing import Any

from sojourn._api.fit_result import Fit
from sojourn._api.loading import ModelSource, open_fit, open_model
from sojourn._bayes.arviz_export import inference_data
from sojourn._bayes.joint_prior import stated_priors
from sojourn._bayes.options import SamplingOptions
from sojourn._bayes.posterior import posterior_fit
from sojourn._data.doubts import read_doubted
from sojourn._data.read_visits import counted, read_visits
from sojourn._errors import warn, whole_number
from sojourn._files import FilePath
from sojourn._inference.fitted_data import fitted_likelihood
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.structure import Structure
from sojourn._parallel.threads import thread_count, with_own_threads
from sojourn._printing.notes import alarms
from sojourn._progress import progress_line
from sojourn._tables.read import DataSource


@with_own_threads
def sample(
    model: ModelSource,
    data: DataSource,
    *,
    approximate: bool = False,
    prior_only: bool = False,
    draws: int = 1000,
    tune: int = 300,
    chains: int = 4,
    target_accept: float = 0.8,
    seed: int = 0,
    progress: bool = True,
) -> Fit:
    """Fit a model by Bayes's rule, under its [priors] and weak defaults. The result is a `Fit` like any other.

    Args:
        model: A `Model`, the path of a model file, or a bundled model's name.
        data: The visits.
        approximate: Take the mode and a normal approximation, and do not sample. This needs no extra.
        prior_only: Ignore the outcomes, to see what the priors imply. The data still set the defaults' units.
        draws: Kept draws for each chain.
        tune: Warm-up draws for each chain.
        chains: They run side by side, one to a core.
        target_accept: Raise it towards 1 for shorter steps, if there are divergences.
        seed: The same seed gives the same draws.
        progress: Show progress on standard error.

    A `SojournWarning` is issued if the diagnostics are bad.
    """
    whole_number("seed", seed, 0)
    options = SamplingOptions(approximate, prior_only, draws, tune, chains, target_accept)
    opened = open_model(model)
    options.require_suited(opened)
    visits = read_doubted(opened, data)
    structure = Structure.learned(opened, visits)
    stated_priors(structure)
    options.require_installed()
    with progress_line(progress) as report:
        result = posterior_fit(structure, visits, options, seed, thread_count(), report)
    if found_wrong := alarms(result.record):
        warn(" ".join(found_wrong))
    return Fit(result)


def to_arviz(fit: Fit | FilePath, data: DataSource | None = None) -> Any:
    """A sampled posterior for ArviZ: a `DataTree`, or before ArviZ 1 an `InferenceData`.

    Given the fitted data, it also holds each subject's log-likelihood, so `arviz.loo` leaves out whole subjects.
    """
    opened = open_fit(fit)
    if data is None:
        return inference_data(opened, None)
    likelihood = fitted_likelihood(opened, read_visits(opened.model, data))
    copies = counted(opened.model, likelihood.visits)
    if copies is not likelihood.visits:
        likelihood = Likelihood.of(likelihood.structure, copies, likelihood.timeline)
    return inference_data(opened, likelihood)
