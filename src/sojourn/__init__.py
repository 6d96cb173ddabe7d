"""Multi-state models of disease progression.

The public interface is the names in `__all__`. They load on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from sojourn._errors import ConvergenceError, InputError, SojournError, SojournWarning
from sojourn._version import __version__

if TYPE_CHECKING:
    from sojourn import plot
    from sojourn._api.diagnosing import assess, compare, cox, cross_section, describe, influence
    from sojourn._api.example import example
    from sojourn._api.fitting import fit, minus2loglik, profile_intervals, profile_likelihood
    from sojourn._api.planning import project, trial, trial_grid
    from sojourn._api.predicting import decode, predict
    from sojourn._api.preparing import check, draft_model, import_cohort
    from sojourn._api.sampling import sample, to_arviz
    from sojourn._api.simulating import predictive, simulate, study
    from sojourn._api.sources import load, load_model
    from sojourn._diagnose.assessment import Assessment
    from sojourn._diagnose.check import Check
    from sojourn._diagnose.description import Description
    from sojourn._diagnose.study import Study
    from sojourn._estimate.fit import Fit
    from sojourn._estimate.hypotheses import likelihood_ratio_test, wald_test
    from sojourn._model.spec import Model
    from sojourn._plan.projection import Projection
    from sojourn._predict.decoding import Decoding
    from sojourn._predict.effects import Effect
    from sojourn._predict.estimate import Estimate
    from sojourn._predict.prediction import Prediction
    from sojourn._report.fit_report import report
    from sojourn._report.reproduction import reproduce

_HOMES = {
    "_api.diagnosing": ["assess", "compare", "cox", "cross_section", "describe", "influence"],
    "_api.example": ["example"],
    "_api.fitting": ["fit", "minus2loglik", "profile_intervals", "profile_likelihood"],
    "_api.planning": ["project", "trial", "trial_grid"],
    "_api.predicting": ["decode", "predict"],
    "_api.preparing": ["check", "draft_model", "import_cohort"],
    "_api.sampling": ["sample", "to_arviz"],
    "_api.simulating": ["predictive", "simulate", "study"],
    "_api.sources": ["load", "load_model"],
    "_diagnose.assessment": ["Assessment"],
    "_diagnose.check": ["Check"],
    "_diagnose.description": ["Description"],
    "_diagnose.study": ["Study"],
    "_estimate.fit": ["Fit"],
    "_estimate.hypotheses": ["likelihood_ratio_test", "wald_test"],
    "_model.spec": ["Model"],
    "_plan.projection": ["Projection"],
    "_predict.decoding": ["Decoding"],
    "_predict.effects": ["Effect"],
    "_predict.estimate": ["Estimate"],
    "_predict.prediction": ["Prediction"],
    "_report.fit_report": ["report"],
    "_report.reproduction": ["reproduce"],
}

__all__ = [
    "Assessment",
    "Check",
    "ConvergenceError",
    "Decoding",
    "Description",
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
    "assess",
    "check",
    "compare",
    "cox",
    "cross_section",
    "decode",
    "describe",
    "draft_model",
    "example",
    "fit",
    "import_cohort",
    "influence",
    "likelihood_ratio_test",
    "load",
    "load_model",
    "minus2loglik",
    "plot",
    "predict",
    "predictive",
    "profile_intervals",
    "profile_likelihood",
    "project",
    "report",
    "reproduce",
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
        if name == "plot":
            return import_module("sojourn.plot")
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"sojourn.{module}"), name)
        raise AttributeError(f"module 'sojourn' has no attribute {name!r}")

    def __dir__():
        return __all__
