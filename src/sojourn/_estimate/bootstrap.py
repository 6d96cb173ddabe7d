"""The bootstrap over subjects."""

from functools import partial

import numpy as np

from sojourn._errors import ConvergenceError, warn
from sojourn._estimate.fit import Fit
from sojourn._estimate.identify import collapsed_errors
from sojourn._estimate.maximum import describe
from sojourn._estimate.search import Search, refit
from sojourn._estimate.weights import WeightKind, resampled
from sojourn._parallel import Runner
from sojourn._types import Floats


def bootstrapped(fit: Fit, found: Search, replicates: int, seed: int, runner: Runner) -> Fit:
    """The fit, with the spread of refits in place of the Hessian's."""
    task = partial(_replicate, found, fit._record.data.weights, seed)
    results = runner.map(
        "Bootstrap refits", task, replicates, lambda: (found.problem.identity(), seed, fit.minus2loglik)
    )
    draws = np.array([result for result in results if result is not None])
    if len(draws) < max(2, replicates / 2):
        raise ConvergenceError(f"Only {len(draws):,} of {replicates:,} bootstrap refits reached an optimum.")
    record = fit._record
    findings = list(record.findings)
    if len(draws) < replicates:
        findings.append(
            f"{replicates - len(draws):,} of {replicates:,} bootstrap refits reached no optimum and are left out."
        )
        warn(findings[-1])
    names, spread = list(record.parameters), spread_of(draws)
    findings += collapsed_errors(names, fit._spread, spread)
    parameters = describe(names, fit._estimates, spread, np.isin(names, record.undetermined), draws)
    changes = {"parameters": parameters, "spread": spread.tolist(), "draws": draws.tolist(), "findings": findings}
    return Fit(record.model_copy(update={"uncertainty": "bootstrap", **changes}))


def _replicate(found: Search, kind: WeightKind, seed: int, number: int) -> list[float] | None:
    """Resampling subjects only changes their weights, so nothing is laid out again."""
    factors = resampled(kind, found.problem.likelihood.weight, np.random.default_rng([seed, number]))
    point = refit(found.problem.reweighted(factors), found.optimum)
    return None if point is None else list(map(float, found.problem.coordinates.parameters(point.x)))


def spread_of(draws: Floats) -> Floats:
    """R, where R R' is the covariance of the draws. A constant column has exactly no spread."""
    shifted = draws - draws[0]
    return np.asarray(np.transpose(np.linalg.qr(shifted - shifted.mean(axis=0), mode="r")) / np.sqrt(len(draws) - 1))
