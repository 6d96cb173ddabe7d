"""Multi-state models of disease progression.

The public interface is the names in `__all__`. They load on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sojourn._errors import ConvergenceError, InputError, SojournError, SojournWarning
from sojourn._version import __version__

if TYPE_CHECKING:
    from sojourn._api.example import example
    from sojourn._api.fitting import fit, minus2loglik, profile_intervals
    from sojourn._api.planning import project, trial, trial_grid
    from sojourn._api.predicting import decode, predict
    from sojourn._api.preparing import check, draft_model, import_cohort
    from sojourn._api.sampling import sample, to_arviz
    from sojourn._api.simulating import predictive, simulate, study
    from sojourn._api.sources import load, load_model
    from sojourn._diagnose.check import Check
    from sojourn._diagnose.study import Study
    from sojourn._estimate.fit import Fit
    from sojourn._estimate.hypotheses import likelihood_ratio_test, wald_test
    from sojourn._model.spec import Model
    from sojourn._plan.projection import Projection
    from sojourn._predict.decoding import Decoding
    from sojourn._predict.effects import Effect
    from sojourn._predict.estimate import Estimate
    from sojourn._predict.prediction import Prediction

_HOMES = {
    "_api.example": ["example"],
    "_api.fitting": ["fit", "minus2loglik", "profile_intervals"],
    "_api.planning": ["project", "trial", "trial_grid"],
    "_api.predicting": ["decode", "predict"],
    "_api.preparing": ["check", "draft_model", "import_cohort"],
    "_api.sampling": ["sample", "to_arviz"],
    "_api.simulating": ["predictive", "simulate", "study"],
    "_api.sources": ["load", "load_model"],
    "_diagnose.check": ["Check"],
    "_diagnose.study": ["Study"],
    "_estimate.fit": ["Fit"],
    "_estimate.hypotheses": ["likelihood_ratio_test", "wald_test"],
    "_model.spec": ["Model"],
    "_plan.projection": ["Projection"],
    "_predict.decoding": ["Decoding"],
    "_predict.effects": ["Effect"],
    "_predict.estimate": ["Estimate"],
    "_predict.prediction": ["Prediction"],
}

__all__ = [
    "Check",
    "ConvergenceError",
    "Decoding",
    "Effect",
    "Estimate",
    "Fit",
    "InputError",
    "Model",
    "Prediction",
    "Projection",
    "SojournError",
    "SojournWarning",
    "Study",
    "__version__",
    "check",
    "decode",
    "draft_model",
    "example",
    "fit",
    "import_cohort",
    "likelihood_ratio_test",
    "load",
    "load_model",
    "minus2loglik",
    "predict",
    "predictive",
    "profile_intervals",
    "project",
    "sample",
    "simulate",
    "study",
    "to_arviz",
    "trial",
    "trial_grid",
    "wald_test",
]

if not TYPE_CHECKING:

    def __getattr__(name):
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"sojourn.{module}"), name)
        raise AttributeError(f"module 'sojourn' has no attribute {name!r}")

    def __dir__():
        return __all__
