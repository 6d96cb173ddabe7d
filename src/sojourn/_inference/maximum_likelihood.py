"""From a maximum of the likelihood to a fit."""

import numpy as np

from sojourn._data.probit_visits import exits_at_own_times
from sojourn._data.weights import weight_findings, weight_kind
from sojourn._errors import listing
from sojourn._inference.delayed_entry import selection_findings
from sojourn._inference.estimates import saved_parameters
from sojourn._inference.fitted_data import summarise
from sojourn._inference.identifiability import identify, near_zero_rates
from sojourn._inference.sandwich import collapsed_errors, sandwich_factor
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._model.cycles import ELAPSED
from sojourn._model.spec import cycle_of, graph_of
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
    findings += _cycle_findings(likelihood)
    if problem.use_data:
        findings += selection_findings(likelihood, estimates)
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


def _cycle_findings(likelihood: Likelihood) -> list[str]:
    """A probit without `elapsed` is for the gap that the data have, whatever the cycle that it is used for."""
    visits, structure = likelihood.visits, likelihood.structure
    if not structure.probits:
        return []
    timed = exits_at_own_times(structure.model, visits)
    at_visit = ~visits.first & (visits.allowed @ ~graph_of(structure.model).mask(timed))
    gaps = np.diff(visits.time, prepend=0)[at_visit if at_visit.any() else ~visits.first]
    gap, cycle = float(np.median(gaps)), cycle_of(structure.model)
    if not gaps.min() / 2 <= cycle <= 2 * gaps.max() and any(
        ELAPSED in own.formulas[0].variables for own in structure.probits
    ):
        return [
            f'Predictions take cycles of {cycle:g}, but "{ELAPSED}" was fitted to gaps from {gaps.min():.3g} to '
            f"{gaps.max():.3g}. Set the [time] step to a usual gap, such as {gap:.3g}."
        ]
    moves = zip(["ordered", *structure.model.exits], structure.probits, strict=False)
    blind = [name for name, predictor in moves if ELAPSED not in predictor.formulas[0].variables]
    if not blind or 0.8 <= gap / cycle <= 1.25:
        return []
    remedy = "Exits at their own times cannot take it, so set" if timed else "Add it, or set"
    return [
        f"Visits are typically {gap:.3g} apart, but predictions take cycles of {cycle:g}, and the formula for "
        f'{listing(blind)} lacks "{ELAPSED}". {remedy} the [time] step to the gap.'
    ]
