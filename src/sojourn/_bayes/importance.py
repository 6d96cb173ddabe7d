"""Whether a normal approximation serves: the Pareto shape of its importance weights."""

import numpy as np

from sojourn._optimise.objective import Optimum
from sojourn._optimise.problem import Problem
from sojourn._parallel.threads import in_threads
from sojourn._types import Floats

_DRAWS = 4000  # The shape is then known to about 0.1.
_STEPS = 20_000_000  # Of the kernel. A costly likelihood gets fewer draws: down to 1,000, and an error near 0.15.


def approximation_k(problem: Problem, optimum: Optimum, seed: int) -> float:
    """Above 0.7, the posterior has much weight where the normal approximation has almost none."""
    factor = problem.covariance_factor(optimum.curvature)
    objective = problem.objective
    steps = problem.likelihood.steps
    draws = min(_DRAWS, max(1000, _STEPS // steps))
    normal = np.random.default_rng(seed).standard_normal((draws, factor.shape[1]))
    values = in_threads(lambda draw: objective.at(optimum.point.x + factor @ draw).value, list(normal))
    log_posterior = -problem.unit * np.array(values)
    log_normal = -(normal**2).sum(axis=1) / 2
    return pareto_k(log_posterior - log_normal)


def pareto_k(log_weights: Floats) -> float:
    """The shape of a generalised Pareto tail, estimated as in Pareto-smoothed importance sampling.

    That is Zhang and Stephens's posterior mean over a grid, shrunk towards 0.5 with the weight of ten draws.
    """
    size = int(np.ceil(min(len(log_weights) / 5, 3 * np.sqrt(len(log_weights)))))
    top = np.exp(np.sort(log_weights)[-size - 1 :] - log_weights.max())
    excess = top[1:] - top[0]
    if excess[-1] < 1e-6:
        return 0.0
    quartile = max(excess[int(size / 4 + 0.5) - 1], 1e-300)
    points = 30 + int(np.sqrt(size))
    grid = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(grid, excess)).mean(axis=1)
    profile = size * (np.log(-grid / shapes) - shapes - 1)
    shape = np.log1p(-(grid @ np.exp(profile - np.logaddexp.reduce(profile))) * excess).mean()
    return float((size * shape + 5) / (size + 10))
