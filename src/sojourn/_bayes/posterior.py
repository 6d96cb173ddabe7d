"""Posteriors as fits: the mode with a normal approximation, or draws from NUTS."""

from dataclasses import replace

import numpy as np

from sojourn._bayes.amplitudes import WithAmplitudes, at_median_amplitudes
from sojourn._bayes.branches import Branches
from sojourn._bayes.importance import approximation_k
from sojourn._bayes.joint_prior import JointPrior
from sojourn._bayes.nuts import Chains, Sampler, diagnostics
from sojourn._bayes.options import SamplingOptions
from sojourn._data.visits import Visits
from sojourn._data.weights import WeightKind, weight_findings
from sojourn._errors import ConvergenceError, InputError, listing
from sojourn._inference.bootstrap import covariance_factor_of
from sojourn._inference.estimates import saved_parameters
from sojourn._inference.maximum_likelihood import fit_of
from sojourn._inference.smooth_terms import sampled_smoothing
from sojourn._likelihood.curves import is_penalised
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.smooth import accurate, solver_error
from sojourn._likelihood.structure import Structure
from sojourn._optimise.maximise import problem_for
from sojourn._optimise.objective import Curvature
from sojourn._optimise.problem import Problem
from sojourn._optimise.search import Search
from sojourn._optimise.smoothing import smoothed_search
from sojourn._progress import Report
from sojourn._saved.fitted import Fitted
from sojourn._saved.record import Mixing, Posterior
from sojourn._types import Floats

_SOLVER_ERROR = 0.05  # In -2 log-likelihood: the most that a draw may have.
_UNMIXED = 1.1  # With an R-hat above this, the draws are not used.


def posterior_fit(
    structure: Structure, visits: Visits, options: SamplingOptions, seed: int, workers: int, report: Report
) -> Fitted:
    """`workers` processes run the chains."""
    if options.prior_only and any(own.group.probit and len(own.owners) > 1 for own in structure.predictors):
        raise InputError("Only the data keep an ordered probit's cuts in order, so its prior cannot be sampled alone.")
    found, prior = find_mode(problem_for(structure, visits, report), seed, options.prior_only)
    if options.approximate:
        return _approximate(found, prior, seed, report)
    return _sampled(at_median_amplitudes(found, seed), prior, options, seed, workers, report)


def find_mode(problem: Problem, seed: int, prior_only: bool) -> tuple[Search, JointPrior]:
    if not problem.size:
        raise InputError("Every parameter is fixed, so there is nothing to sample.")
    prior = JointPrior.of(problem.likelihood)
    problem = replace(problem, prior=prior, use_data=not prior_only)
    found = smoothed_search(problem, "frequency", 1 if prior_only else None, seed)  # A posterior counts its weights.
    return found._replace(problem=found.problem.unwatched()), prior


def _approximate(found: Search, prior: JointPrior, seed: int, report: Report) -> Fitted:
    """Laplace's approximation: the mode, with the curvature there as the uncertainty."""
    report("Checking the normal approximation")
    problem, optimum = found.problem, found.optimum
    at_mode = fit_of(found, seed)
    if optimum.curvature.flat.size:
        findings = at_mode.record.findings
    else:
        findings = _led_by_prior(found, problem.coordinates.basis @ problem.covariance_factor(optimum.curvature))
    pareto_k = approximation_k(problem, optimum, seed) if optimum.converged else None
    return at_mode.updated(
        uncertainty="mode",
        posterior=Posterior(priors=prior.descriptions, pareto_k=pareto_k),
        minus2loglik=_minus2loglik(problem.likelihood, at_mode.estimates),
        findings=_with_data_findings(findings, problem, at_mode.record.data.weights, at_mode.estimates),
    )


def _sampled(
    found: Search, prior: JointPrior, options: SamplingOptions, seed: int, workers: int, report: Report
) -> Fitted:
    """Chains of NUTS, from near the mode."""
    if not found.optimum.converged:
        raise ConvergenceError("The posterior's mode was not found, so sampling cannot start. Give tighter priors.")
    problem = found.problem
    branches, chains, amplitudes = _run_chains(found, options, seed, workers, report)
    if (finer := _on_grid_for(problem, chains.draws)) is not problem:
        problem = finer
        branches, chains, amplitudes = _run_chains(found._replace(problem=problem), options, seed, workers, report)
    points = chains.draws
    by_chain = problem.coordinates.parameters(points)  # [chains, draws, parameters]
    draws = by_chain.reshape(-1, by_chain.shape[2])
    weights = branches.typical_weights(points.reshape(len(draws), -1))
    estimates = draws[0] + np.average(draws - draws[0], 0, weights)  # So that a fixed parameter keeps its value.
    factor = covariance_factor_of(draws)
    names = problem.likelihood.structure.names
    mixing = {name: Mixing(**diagnostics(by_chain[..., index])) for index, name in enumerate(names)}
    findings = [*_led_by_prior(found, factor), *_grid_findings(problem, points)] if problem.use_data else []
    largest_arm = None if weights is None else float(weights.mean())
    if largest_arm is not None:
        findings.append(
            "The posterior has several arms, and its mean lies on none. So the estimates are means within the largest, "
            f"which has {largest_arm:.0%} of the draws. Standard deviations and intervals are from all the draws."
        )
    if left_out := [names[index] for index in branches.left_out]:
        findings.append(
            f"The data leave {listing(left_out)} open on one side, far from the mode, and the chains may have missed "
            "that. Give tighter priors."
        )
    worst = max((diagnostics(own)["r_hat"] or 1 for own in amplitudes.transpose(2, 0, 1)), default=1)
    if worst >= 1.01:
        findings.append(f"The chains disagree on the smoothness of a curve (R-hat up to {worst:.3f}). Draw more.")
    divergent = tuple(np.flatnonzero(chains.divergent).tolist())
    at_mode = fit_of(found, seed)
    return at_mode.updated(
        uncertainty="posterior" if problem.use_data else "prior",
        posterior=Posterior(
            priors=prior.descriptions, chains=len(by_chain), divergent=divergent, mixing=mixing, largest_arm=largest_arm
        ),
        minus2loglik=_minus2loglik(problem.likelihood, estimates),
        findings=_with_data_findings(findings, problem, at_mode.record.data.weights, estimates),
        converged=worst <= _UNMIXED and all((own.r_hat or 1) <= _UNMIXED for own in mixing.values()),
        parameters=saved_parameters(names, estimates, factor, np.zeros(len(names), bool), draws=draws),
        undetermined=[],
        covariance_factor=factor.tolist(),
        flat_directions=[[] for _ in names],
        draws=draws.tolist(),
        smoothing=sampled_smoothing(found, at_mode.record, np.concatenate(amplitudes)),
    )


def _run_chains(
    found: Search, options: SamplingOptions, seed: int, workers: int, report: Report
) -> tuple[Branches, Chains, Floats]:
    """The last is the log amplitude of any curves [chains, draws, curves]."""
    branches, size = Branches.of(found.problem, found.optimum), found.problem.size
    settings = options.draws, options.tune, options.target_accept, seed
    sampler = Sampler(branches.log_density, branches.point, size, *settings)
    if found.smoothing is not None:
        joint = WithAmplitudes.of(branches, found.smoothing)
        sampler = Sampler(joint.log_density, joint.point, joint.size, *settings)
    chains = sampler.run(options.chains, workers, report)
    return branches, chains._replace(draws=chains.draws[..., :size]), chains.draws[..., size:]


def _minus2loglik(likelihood: Likelihood, parameters: Floats) -> float:
    value, _ = likelihood(likelihood.to_working @ parameters)
    return float(np.nan_to_num(-2 * value, nan=1e300))


def _with_data_findings(findings: list[str], problem: Problem, weights: WeightKind, estimates: Floats) -> list[str]:
    """What a fit says of the data holds for a posterior too. Its other findings are about a maximum."""
    about_data = weight_findings(weights, problem.likelihood.weight)
    if problem.use_data:
        about_data += problem.likelihood.findings(estimates)
    return list(dict.fromkeys([*findings, *about_data]))


def _led_by_prior(found: Search, covariance_factor: Floats) -> list[str]:
    """Name the parameters whose posterior is nearly as wide as their prior."""
    alone = replace(found.problem, use_data=False)
    point = alone.objective.at(found.optimum.point.x)
    curvature = Curvature.of(alone.objective.hessian(point, 1))
    prior_sd = np.linalg.norm(alone.coordinates.basis @ alone.covariance_factor(curvature), axis=1)
    posterior_sd = np.linalg.norm(covariance_factor, axis=1)
    structure = alone.likelihood.structure
    led = np.array(structure.names)[(prior_sd > 0) & (posterior_sd > 0.6 * prior_sd) & ~is_penalised(structure)]
    if not len(led):
        return []
    return [f"The data add little to the prior for {listing(led)}. Try other priors, and report them."]


def _worst_solved(problem: Problem, points: Floats) -> tuple[float, Floats]:
    """(The solver's largest error, its working coefficients), among the draws at each parameter's 1% and 99%."""
    points = points.reshape(-1, problem.size)
    tail = len(points) // 100
    outlying = np.unique(problem.coordinates.parameters(points).argsort(axis=0)[[tail, -1 - tail]])
    working = [problem.coordinates.working(point) for point in points[outlying]]
    return max(((solver_error(problem.likelihood, own), own) for own in working), key=lambda pair: pair[0])


def _on_grid_for(problem: Problem, points: Floats) -> Problem:
    """The grid for smooth rates was chosen at the mode, and steeper rates in the tails may need a finer one."""
    likelihood = problem.likelihood
    if not problem.use_data or not likelihood.is_approximate:
        return problem
    error, working = _worst_solved(problem, points)
    if error < max(_SOLVER_ERROR, likelihood.tolerance):
        return problem
    try:
        finer = accurate(likelihood, working, _SOLVER_ERROR / 50, most_steps=8 * likelihood.steps)[0]
    except ConvergenceError:  # A note will say so.
        return problem
    return replace(problem, likelihood=finer)


def _grid_findings(problem: Problem, points: Floats) -> list[str]:
    likelihood = problem.likelihood
    if not likelihood.is_approximate:
        return []
    error = _worst_solved(problem, points)[0]
    if error < max(_SOLVER_ERROR, likelihood.tolerance):
        return []
    return [f"At some draws the smooth rates are solved only to {error:.2g} in -2 log-likelihood. Set a [time] step."]
