"""Posteriors as fits: the mode with a normal approximation, or draws from NUTS."""

from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._errors import ConvergenceError, InputError, listing
from sojourn._estimate.bootstrap import spread_of
from sojourn._estimate.fit import Fit
from sojourn._estimate.importance import approximation_k
from sojourn._estimate.maximum import describe, fit_of
from sojourn._estimate.nuts import Sampler, bayes_module, diagnostics
from sojourn._estimate.optimise import Curvature
from sojourn._estimate.prior import JointPrior
from sojourn._estimate.problem import Problem
from sojourn._estimate.record import Mixing, Posterior
from sojourn._estimate.search import Search, search
from sojourn._estimate.selection import selection_findings
from sojourn._estimate.warp import Warp
from sojourn._estimate.weights import weight_findings
from sojourn._likelihood.likelihood import Likelihood
from sojourn._likelihood.smooth import solver_error, tolerance_for
from sojourn._likelihood.threads import thread_count
from sojourn._progress import Report
from sojourn._types import Floats

_UNMIXED = 1.1  # With an R-hat above this, the draws are not used.


def find_mode(problem: Problem, seed: int, prior_only: bool) -> tuple[Search, JointPrior]:
    if not problem.size:
        raise InputError("Every parameter is fixed, so there is nothing to sample.")
    prior = JointPrior.of(problem.likelihood)
    found = search(replace(problem, prior=prior, use_data=not prior_only), 1 if prior_only else None, seed)
    return found._replace(problem=found.problem.unwatched()), prior


def _as_posterior(found: Search, prior: JointPrior, seed: int, kind: str, estimates: Floats, **changes: Any) -> Fit:
    record = fit_of(found, seed)._record
    likelihood = found.problem.likelihood
    value = -2 * likelihood(likelihood.to_working @ estimates)[0]
    changes["posterior"] = Posterior(priors=prior.descriptions, **changes["posterior"])
    # What the fit says of the data holds for the posterior too, and the rest is for a maximum.
    about_data = weight_findings(record.data.weights, likelihood.weight)
    about_data += selection_findings(likelihood, estimates) if found.problem.use_data else []
    changes["findings"] = list(dict.fromkeys([*changes["findings"], *about_data]))
    return Fit(
        record.model_copy(
            update={"uncertainty": kind, "minus2loglik": float(np.nan_to_num(value, nan=1e300)), **changes}
        )
    )


def approximate(found: Search, prior: JointPrior, seed: int, report: Report) -> Fit:
    """The mode, with the curvature there as the uncertainty."""
    report("Checking the normal approximation")
    problem, optimum = found.problem, found.optimum
    spread = problem.coordinates.basis @ optimum.curvature.root / np.sqrt(problem.unit)
    findings = fit_of(found, seed)._record.findings if optimum.curvature.flat.size else _led_by_prior(found, spread)
    posterior = {"pareto_k": approximation_k(problem, optimum, seed) if optimum.converged else None}
    estimates = problem.coordinates.parameters(optimum.point.x)
    return _as_posterior(found, prior, seed, "mode", estimates, posterior=posterior, findings=findings)


def sampled(found: Search, prior: JointPrior, seed: int, report: Report, count: int, **options: Any) -> Fit:
    problem, mode = found.problem, found.optimum.point
    if not found.optimum.converged:
        raise ConvergenceError("The posterior's mode was not found, so sampling cannot start. Give tighter priors.")
    warp, objective, unit = Warp.of(problem, found.optimum), problem.objective, problem.unit

    def log_density(standard: Floats) -> tuple[float, Floats]:
        point = objective.at(warp.point(standard))
        if not np.isfinite(point.value):
            return -np.inf, np.zeros(len(standard))
        return warp.pull_back(standard, unit * (mode.value - point.value), -unit * point.gradient)

    chains = Sampler(log_density, problem.size, seed=seed, **options).run(count, thread_count(), report)
    points = warp.point(chains.draws)
    by_chain = problem.coordinates.parameters(points)
    draws, names = by_chain.reshape(-1, by_chain.shape[2]), problem.likelihood.structure.names
    estimates, spread = draws[0] + (draws - draws[0]).mean(axis=0), spread_of(draws)
    mixing = {name: Mixing(**diagnostics(by_chain[..., index])) for index, name in enumerate(names)}
    findings = [*_led_by_prior(found, spread), *_grid_findings(problem, points[:, -1])] if problem.use_data else []
    return _as_posterior(
        found,
        prior,
        seed,
        "posterior" if problem.use_data else "prior",
        estimates,
        posterior={"chains": len(by_chain), "divergent": np.flatnonzero(chains.divergent).tolist(), "mixing": mixing},
        findings=findings,
        converged=all((own.r_hat or 1) <= _UNMIXED for own in mixing.values()),
        parameters=describe(names, estimates, spread, np.zeros(len(names), bool), draws),
        undetermined=[],
        spread=spread.tolist(),
        flat=[[] for _ in names],
        draws=draws.tolist(),
    )


def _led_by_prior(found: Search, spread: Floats) -> list[str]:
    """Name the parameters whose posterior is nearly as wide as their prior."""
    alone = replace(found.problem, use_data=False)
    point = alone.objective.at(found.optimum.point.x)
    curvature = Curvature.of(alone.objective.hessian(point, 1))
    width = np.linalg.norm(alone.coordinates.basis @ curvature.root, axis=1) / np.sqrt(alone.unit)
    names = alone.likelihood.structure.names
    led = [
        name
        for name, own, prior in zip(names, np.linalg.norm(spread, axis=1), width, strict=True)
        if own > 0.6 * prior > 0
    ]
    return [f"The data add little to the prior for {listing(led)}. Try other priors, and report them."] if led else []


def _grid_findings(problem: Problem, points: Floats) -> list[str]:
    likelihood = problem.likelihood
    if likelihood.timeline.mode != "smooth":
        return []
    error = max(solver_error(likelihood, problem.coordinates.working(point)) for point in points)
    if error < max(0.05, tolerance_for(likelihood)):
        return []
    return [f"At some draws the smooth rates are solved only to {error:.2g} in -2 log-likelihood. Set a [time] step."]


def inference_data(fit: Fit, likelihood: Likelihood | None) -> Any:
    """ArviZ's container, with each subject's log-likelihood at each draw if the likelihood is given."""
    posterior, draws = fit._record.posterior, fit._draws
    if posterior is None or draws is None:
        raise InputError("Only a sampled posterior has draws to export. Make one with sample.")
    shape = posterior.chains, len(draws) // posterior.chains
    groups: dict[str, Any] = {
        "posterior": {
            name: own.reshape(shape) for name, own in zip(fit._record.parameters, draws.T, strict=True) if np.ptp(own)
        },
        "sample_stats": {"diverging": np.isin(np.arange(len(draws)), posterior.divergent).reshape(shape)},
    }
    labels: dict[str, Any] = {}
    if likelihood is not None:
        each = np.array([likelihood.by_subject(working) for working in draws @ likelihood.to_working.T])
        groups["log_likelihood"] = {"history": (each * likelihood.weight).reshape(*shape, -1)}
        labels = {"dims": {"history": ["subject"]}, "coords": {"subject": likelihood.visits.names}}
    arviz = bayes_module("arviz")
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(**groups, **labels)
    return arviz.from_dict(groups, **labels)
