"""From a maximum of the likelihood to a fit."""

import numpy as np

from sojourn._data.survey import SurveyDesign
from sojourn._data.weights import weight_findings, weight_kind
from sojourn._inference.estimates import saved_parameters
from sojourn._inference.fitted_data import summarise
from sojourn._inference.identifiability import identify, near_zero_rates
from sojourn._inference.sandwich import collapsed_errors, sandwich_factor
from sojourn._inference.smooth_terms import saved_smoothing, smoothing_findings
from sojourn._model.sections import design_columns
from sojourn._model.spec import frailty_column
from sojourn._optimise.further_starts import SAME_OPTIMUM
from sojourn._optimise.search import Search
from sojourn._saved.fitted import Fitted
from sojourn._saved.record import FORMAT, LocalOptimum, Record, Sampling
from sojourn._version import __version__


def fit_of(found: Search, seed: int, robust: bool = False, bootstrap: bool = False) -> Fitted:
    problem, optimum = found.problem, found.optimum
    likelihood, coordinates = problem.likelihood, problem.coordinates
    structure, weights = likelihood.structure, likelihood.weight
    estimates = coordinates.parameters(optimum.point.x)
    kind = weight_kind(structure.model, weights, robust, bootstrap)
    is_survey = problem.prior is None and (kind == "sampling" or bool(design_columns(structure.model.data)))
    by_design = robust or is_survey or (bootstrap and frailty_column(structure.model))
    design = SurveyDesign.of(structure.model, likelihood.visits) if by_design else None

    # Covariance factors [parameters, directions]: the inverse Hessian's, and the one to report.
    by_hessian = coordinates.basis @ problem.covariance_factor(optimum.curvature)
    factor = by_hessian if design is None else coordinates.basis @ sandwich_factor(found, design)
    sampling = None
    if is_survey:
        mean_weight = weights.mean() if kind == "sampling" else 1.0
        sampling = Sampling(mean_weight=mean_weight, hessian=by_hessian.tolist(), sandwich=factor.tolist())
    effective = problem.at_effective_size() if kind == "sampling" else problem

    undetermined, findings = identify(problem, optimum)
    findings += [] if design is None else design.findings()
    findings += weight_findings(kind, weights)
    findings += collapsed_errors(structure, by_hessian, factor)
    findings += smoothing_findings(found)
    if problem.use_data:
        findings += likelihood.findings(estimates)
    if structure.model.priors and problem.prior is None:
        findings.append("Maximum likelihood does not use the model's [priors]. Sampling does, and its approximation.")

    best = 2 * optimum.point.value * problem.unit + 0.0  # Adding 0 turns -0 into 0.
    penalty = 0.0 if problem.penalty is None else problem.penalty(estimates)[0]
    degrees = problem.size - coordinates.aliased.shape[1]
    if found.smoothing is not None:
        factor = np.hstack([factor, found.smoothing.choice])
    data = summarise(likelihood, kind, design)
    unknown = undetermined | (not optimum.converged)
    record = Record(
        format=FORMAT,
        sojourn=__version__,
        minus2loglik=best - 2 * penalty,
        converged=optimum.converged,
        parameters=saved_parameters(structure.names, estimates, factor, unknown, data.design_degrees),
        undetermined=[name for name, loose in zip(structure.names, undetermined, strict=True) if loose],
        findings=findings,
        degrees_of_freedom=degrees,
        uncertainty="hessian" if design is None else "robust",
        optima=[
            LocalOptimum(minus2loglik=value, starts=number, chosen=abs(value - best) < SAME_OPTIMUM * problem.unit)
            for value, number in found.optima
        ],
        solver_error=found.solver_error,
        seed=seed,
        data=data,
        model=structure.model,
        encoding=structure.encoding,
        near_zero_rates=near_zero_rates(effective, optimum),
        sampling=sampling,
        smoothing=saved_smoothing(found, degrees),
        covariance_factor=factor.tolist(),
        flat_directions=(coordinates.basis @ optimum.curvature.flat * undetermined[:, None]).tolist(),
    )
    return Fitted.of(record, structure)
