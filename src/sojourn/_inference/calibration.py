"""What the rise in -2 log-likelihood is divided by, so that a profile agrees with robust standard errors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sojourn._inference.design_effects import is_survey, sampling_design
from sojourn._inference.subspace import Subspace
from sojourn._optimise.objective import Optimum, Point
from sojourn._optimise.problem import Problem
from sojourn._saved.fitted import Fitted
from sojourn._types import Floats


@dataclass(frozen=True, eq=False)
class Calibration:
    problem: Problem
    optimum: Optimum
    score_factor: (
        Floats | None
    )  # M [coordinates, directions], where M M' is the variance of the score, if it is robust.
    sampling_weights: bool

    @classmethod
    def of(cls, problem: Problem, optimum: Optimum, sandwich: Floats | None, sampling_weights: bool) -> Self:
        """From the sandwich's covariance factor [parameters, directions], if the errors are robust."""
        if sandwich is None:
            return cls(problem, optimum, None, sampling_weights)
        leaders = problem.likelihood.structure.ties.leaders
        in_coordinates = np.linalg.solve(problem.coordinates.basis[leaders], sandwich[leaders])
        return cls(problem, optimum, problem.unit * optimum.curvature.hessian @ in_coordinates, sampling_weights)

    def loadings(self, axes: Floats) -> Floats:
        """[axes, directions]: the covariance factor of the estimate's position along some axes [coordinates, axes].

        The axes are those of independent standard errors by the Hessian, so this is the identity for plain errors.
        """
        return np.eye(axes.shape[1]) if self.score_factor is None else axes.T @ self.score_factor

    def observed(self, space: Subspace, parameter: int) -> float:
        """A parameter's design effect: its robust variance over that by the Hessian."""
        if self.score_factor is None:
            return 1.0
        return float((self.loadings(space.axis(parameter)[:, None]) ** 2).sum())

    def cautious(self, space: Subspace, parameter: int) -> float:
        """No less than the weights alone would cause, since a sandwich of few events can be far too small."""
        if self.score_factor is None:
            return 1.0
        if not space.is_flat(parameter):
            return max(self.observed(space, parameter), self._of_weights(space.axis(parameter)))
        along_flat = space.flat @ (space.row(parameter) @ space.flat)
        to_crude_value = -along_flat * (self.optimum.point.x @ along_flat) / (along_flat @ along_flat)
        return self._of_weights(to_crude_value) * self._of_clusters

    @cached_property
    def kish(self) -> float:
        return self.problem.kish_factor if self.sampling_weights else 1.0

    @cached_property
    def _of_clusters(self) -> float:
        """What the mean design effect has beyond Kish's."""
        loadings = self.loadings(self.problem.covariance_factor(self.optimum.curvature))
        return max(float((loadings**2).sum()) / max(len(loadings), 1) / self.kish, 1.0)

    def _of_weights(self, step: Floats) -> float:
        """The sum of w^2 over that of w, among the subjects who inform a step: a ratio of two curvatures."""
        if not self.sampling_weights:
            return 1.0
        step = step / max(1.0, self.problem.coordinates.reach(step) / 25)
        curvatures = []
        for problem, top in ((self.problem, self.optimum.point), self._squared):
            curvatures.append(problem.unit * (problem.objective.at(top.x + step).gradient - top.gradient) @ step)
        weights = self.problem.likelihood.weight
        if not (np.isfinite(curvatures).all() and min(curvatures) > 1e-3 * weights.min()):
            return self.kish
        return float(np.clip(curvatures[1] / curvatures[0], weights.min(), weights.max()))

    @cached_property
    def _squared(self) -> tuple[Problem, Point]:
        problem = self.problem.reweighted(self.problem.likelihood.weight, self.problem.kish_factor)
        return problem, problem.objective.at(self.optimum.point.x)


def survey_calibration(fit: Fitted, space: Subspace) -> Calibration:
    """For a profile that is asked for by name, which is the plain likelihood's unless the data are a survey."""
    sandwich = sampling_design(fit.record).sandwich if is_survey(fit.record) else None
    return Calibration.of(space.problem, space.optimum, sandwich, fit.record.data.weights == "sampling")
