"""A sampled posterior in ArviZ's container."""

from typing import Any

import numpy as np

from sojourn._bayes.nuts import bayes_module
from sojourn._data.frailty_units import FrailtyUnits
from sojourn._errors import InputError
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._saved.fitted import Fitted


def inference_data(fit: Fitted, likelihood: Likelihood | None) -> Any:
    """With each subject's log-likelihood at each draw, if the likelihood is given."""
    posterior, draws = fit.record.posterior, fit.draws
    if posterior is None or draws is None:
        raise InputError("Only a sampled posterior has draws to export. Make one with sample.")
    shape = posterior.chains, len(draws) // posterior.chains
    by_name = zip(fit.structure.names, draws.T, strict=True)
    groups: dict[str, Any] = {
        "posterior": {name: own.reshape(shape) for name, own in by_name if np.ptp(own)},
        "sample_stats": {"diverging": np.isin(np.arange(len(draws)), posterior.divergent).reshape(shape)},
    }
    labels: dict[str, Any] = {}
    if likelihood is not None:
        each = np.array([likelihood.by_subject(working) for working in draws @ likelihood.to_working.T])
        units = FrailtyUnits.of(fit.model, likelihood.visits)  # Those who share a frailty are left out together.
        groups["log_likelihood"] = {"history": units.totals((each * likelihood.weight).T).T.reshape(*shape, -1)}
        labels = {"dims": {"history": ["subject"]}, "coords": {"subject": units.names}}
    arviz = bayes_module("arviz")
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **labels)
    return arviz.from_dict(groups, **labels)
