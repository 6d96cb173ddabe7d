"""Robust standard errors: the sandwich estimator of Huber and White, over clusters within strata."""

import numpy as np

from sojourn._data.survey import SurveyDesign
from sojourn._errors import listing
from sojourn._likelihood.curves import is_penalised
from sojourn._likelihood.structure import Structure
from sojourn._optimise.search import Search
from sojourn._types import Floats


def sandwich_factor(found: Search, design: SurveyDesign) -> Floats:
    """S [coordinates, directions], where S S' = H^-1 J H^-1 and J is the variance of the total score.

    A penalty's score counts too, with the variance that it has under its own prior. That allows for its bias.
    """
    problem, optimum = found.problem, found.optimum
    likelihood, coordinates = problem.likelihood, problem.coordinates
    bread = problem.covariance_factor(optimum.curvature)
    scores = likelihood.scores(coordinates.working(optimum.point.x), coordinates.working_basis @ bread)
    deviations = design.deviations(scores * likelihood.weight[:, None])
    if problem.penalty is not None and found.smoothing is not None:
        of_penalty = found.smoothing.spread[:, None] * problem.penalty.root @ coordinates.basis @ bread
        deviations = np.vstack([deviations, of_penalty])
    meat = np.linalg.qr(deviations, mode="r")
    return np.asarray(bread @ np.transpose(meat))


def collapsed_errors(structure: Structure, hessian: Floats, empirical: Floats) -> list[str]:
    """A sandwich or a bootstrap cannot see the uncertainty of a term that rests on a few subjects or clusters.

    The arguments are two covariance factors [parameters, directions].
    """
    ratio = np.linalg.norm(empirical, axis=1) / np.maximum(np.linalg.norm(hessian, axis=1), 1e-300)
    ratio[is_penalised(structure)] = 0.0  # Their errors are in part the penalty's.
    usual = np.quantile(ratio[ratio > 0], 0.5, method="lower") if (ratio > 0).any() else 0.0
    small = [name for name, own in zip(structure.names, ratio, strict=True) if 0 < own < 0.4 * usual]
    if not small:
        return []
    return [
        f"For {listing(small)} these standard errors are far below the Hessian's. That happens when a term rests on "
        "very few subjects or clusters, and they are then too small."
    ]
