"""From a maximum of the likelihood to a fit."""

from sojourn._data.weights import weight_findings, weight_kind
from sojourn._inference.estimates import saved_parameters
from sojourn._inference.fitted_data import summarise
from sojourn._inference.identifiability import identify, near_zero_rates
from sojourn._inference.sandwich import collapsed_errors, sandwich_factor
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
    robust = robust or kind == "sampling"

    # Covariance factors [parameters, directions]: the inverse Hessian's, and the one to report.
    by_hessian = coordinates.basis @ problem.covariance_factor(optimum.curvature)
    factor = coordinates.basis @ sandwich_factor(problem, optimum, kind) if robust else by_hessian
    sampling, effective = None, problem
    if kind == "sampling":
        sampling = Sampling(mean_weight=weights.mean(), hessian=by_hessian.tolist(), sandwich=factor.tolist())
        effective = problem.at_effective_size()

    undetermined, findings = identify(problem, optimum)
    findings += weight_findings(kind, weights)
    findings += collapsed_errors(structure.names, by_hessian, factor)
    if problem.use_data:
        findings += likelihood.findings(estimates)
    if structure.model.priors and problem.prior is None:
        findings.append("Maximum likelihood does not use the model's [priors]. Sampling does, and its approximation.")

    best = 2 * optimum.point.value * problem.unit + 0.0  # Adding 0 turns -0 into 0.
    record = Record(
        format=FORMAT,
        sojourn=__version__,
        minus2loglik=best,
        converged=optimum.converged,
        parameters=saved_parameters(structure.names, estimates, factor, undetermined | (not optimum.converged)),
        undetermined=[name for name, loose in zip(structure.names, undetermined, strict=True) if loose],
        findings=findings,
        degrees_of_freedom=problem.size - coordinates.aliased.shape[1],
        uncertainty="robust" if robust else "hessian",
        optima=[
            LocalOptimum(minus2loglik=value, starts=number, chosen=value == best) for value, number in found.optima
        ],
        solver_error=found.solver_error,
        seed=seed,
        data=summarise(likelihood, kind),
        model=structure.model,
        encoding=structure.encoding,
        near_zero_rates=near_zero_rates(effective, optimum),
        sampling=sampling,
        covariance_factor=factor.tolist(),
        flat_directions=(coordinates.basis @ optimum.curvature.flat * undetermined[:, None]).tolist(),
    )
    return Fitted.of(record, structure)
