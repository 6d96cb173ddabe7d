"""Bayesian fits."""

from typing import Any

from sojourn._api.fit_result import Fit
from sojourn._api.loading import ModelSource, open_fit, open_model
from sojourn._bayes import posterior
from sojourn._bayes.arviz_export import inference_data
from sojourn._bayes.joint_prior import stated_priors
from sojourn._bayes.nuts import require_bayes
from sojourn._data.doubts import read_doubted
from sojourn._data.read_visits import counted, read_visits
from sojourn._errors import InputError, warn, whole_number
from sojourn._files import FilePath
from sojourn._inference.fitted_data import fitted_likelihood
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.structure import Structure
from sojourn._model.rules import require_rates
from sojourn._optimise.maximise import problem_for
from sojourn._parallel.threads import with_own_threads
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
    whole_number("chains", chains, 2, 64)
    whole_number("draws", draws, 10, 1_000_000 // chains)
    whole_number("tune", tune, 20, 1_000_000)
    if not 0 < target_accept < 1:
        raise InputError(f'"target_accept" must lie between 0 and 1, but is {target_accept}.')
    if approximate and prior_only:
        raise InputError("The prior alone is always sampled, never approximated.")
    opened = open_model(model)
    require_rates(opened, "Sampling")
    if opened.data.weight_kind == "sampling":
        raise InputError(
            "A posterior would take sampling weights for counts of subjects, and be far too narrow. "
            "Fit by maximum likelihood, which gives robust errors under them."
        )
    if opened.data.cluster not in (None, opened.data.subject):
        raise InputError(
            f'A posterior would take the subjects of one "{opened.data.cluster}" to be independent, and be too narrow. '
            "Fit by maximum likelihood, which gives robust errors by cluster."
        )
    visits = read_doubted(opened, data)
    structure = Structure.learned(opened, visits)
    stated_priors(structure)
    if not approximate:
        require_bayes("nutpie", "arviz")
    with progress_line(progress) as report:
        found, prior = posterior.find_mode(problem_for(structure, visits, report), seed, prior_only)
        if approximate:
            result = posterior.approximate(found, prior, seed, report)
        else:
            options = {"draws": draws, "tune": tune, "target_accept": target_accept}
            result = posterior.sampled(found, prior, seed, report, chains, **options)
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
