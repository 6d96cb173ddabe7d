"""The bootstrap over subjects, or over clusters within strata."""

from dataclasses import replace
from functools import partial

import numpy as np

from sojourn._data.survey import SurveyDesign
from sojourn._data.weights import are_counts
from sojourn._errors import ConvergenceError, warn
from sojourn._inference.estimates import saved_parameters
from sojourn._inference.sandwich import collapsed_errors
from sojourn._optimise.search import Search, refit
from sojourn._parallel import Runner, side_by_side
from sojourn._saved.fitted import Fitted
from sojourn._types import Floats


def bootstrapped(fit: Fitted, found: Search, replicates: int, seed: int, runner: Runner) -> Fitted:
    """The fit, with the covariance of refits in place of the Hessian's."""
    record, names = fit.record, fit.structure.names
    design = SurveyDesign.of(fit.model, found.problem.likelihood.visits, are_counts(record.data.weights))
    task = partial(_replicate, found, design, seed)
    results = runner.map(
        "Bootstrap refits",
        task,
        replicates,
        lambda: (found.problem.identity(), seed, record.minus2loglik, design.cluster.tolist(), design.stratum.tolist()),
        side_by_side,
    )
    draws = np.array([result for result in results if result is not None])
    if len(draws) < max(2, replicates / 2):
        raise ConvergenceError(f"Only {len(draws):,} of {replicates:,} bootstrap refits reached an optimum.")
    findings = list(record.findings)
    if len(draws) < replicates:
        findings.append(
            f"{replicates - len(draws):,} of {replicates:,} bootstrap refits reached no optimum and are left out."
        )
        warn(findings[-1])
    factor = covariance_factor_of(draws)
    findings += collapsed_errors(fit.structure, fit.covariance_factor, factor)
    unknown = np.isin(names, record.undetermined)
    return fit.updated(
        uncertainty="bootstrap",
        parameters=saved_parameters(names, fit.estimates, factor, unknown, record.data.design_degrees, draws),
        covariance_factor=factor.tolist(),
        draws=draws.tolist(),
        findings=findings,
    )


def _replicate(found: Search, design: SurveyDesign, seed: int, number: int) -> list[float] | None:
    """Resampling subjects only changes their weights, so nothing is laid out again."""
    rng = np.random.default_rng([seed, number])
    problem, error = found.problem.reweighted(design.resampled(rng)), np.zeros(1)
    if problem.penalty is not None and found.smoothing is not None:
        # Resampling shows neither a penalty's bias nor the choice of its size, so both are drawn.
        centre = rng.normal(0, found.smoothing.spread)
        problem = replace(problem, penalty=replace(problem.penalty, centre=centre))
        error = found.smoothing.choice @ rng.standard_normal(found.smoothing.choice.shape[1])
    point = refit(problem, found.optimum)
    return None if point is None else list(map(float, problem.coordinates.parameters(point.x) + error))


def covariance_factor_of(draws: Floats) -> Floats:
    """R, where R R' is the covariance of the draws. A constant column gets a variance of exactly 0."""
    shifted = draws - draws[0]
    triangle = np.linalg.qr(shifted - shifted.mean(axis=0), mode="r")
    return np.asarray(np.transpose(triangle) / np.sqrt(len(draws) - 1))
