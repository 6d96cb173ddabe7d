"""The penalised optimum as a function of the curves' amplitudes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sojourn._data.survey import SurveyDesign
from sojourn._data.weights import WeightKind
from sojourn._likelihood.curves import Curve, penalised_curves
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.units import owner_units
from sojourn._model.sections import design_columns
from sojourn._optimise.marginal_likelihood import PILOT, STRAIGHT, Quadratic, Spectrum
from sojourn._optimise.objective import Point
from sojourn._optimise.penalty import Penalty
from sojourn._optimise.problem import Problem
from sojourn._optimise.trust_region import descend
from sojourn._types import Bools, Floats

_UNPENALISED = float(np.log(1e5))  # No stated smoothness gives a log amplitude above this.


@dataclass(frozen=True, eq=False)
class PenalisedFits:
    """Points are in the coordinates of `problem`, which has no penalty. Amplitudes are logarithms [curves]."""

    problem: Problem
    standard: Penalty  # At amplitudes of 1, so that its root gives z.
    effects: Floats  # [curves]: how many times the likelihood overstates the evidence on each.
    weights: WeightKind

    @classmethod
    def of(cls, problem: Problem, weights: WeightKind) -> Self:
        likelihood = problem.likelihood
        curves = [first for first, *_ in penalised_curves(likelihood.structure)]
        smoothness = np.array([_at_unit_amplitude(likelihood, curve) for curve in curves])
        effects = np.full(len(curves), problem.kish_factor if weights == "sampling" else 1.0)
        return cls(problem, Penalty(curves, smoothness, len(likelihood.structure.names)), effects, weights)

    @property
    def estimated(self) -> Bools:
        return np.array([curve.smoothness is None for curve in self.standard.curves])

    @property
    def mean_weight(self) -> float:
        """A stated smoothness is for sampling weights that average 1."""
        return float(self.problem.likelihood.weight.mean()) if self.weights == "sampling" else 1.0

    def pilot(self) -> Floats:
        """The amplitudes that the formulas state, and a moderate one for the rest."""
        stated = np.array([curve.smoothness or 1.0 for curve in self.standard.curves]) * self.mean_weight
        amplitudes = np.log(self.effects * self.standard.smoothness / stated) / 2
        return np.where(self.estimated, PILOT, amplitudes.clip(STRAIGHT, _UNPENALISED))

    def penalty(self, amplitudes: Floats) -> Penalty:
        return self.standard.times(self.effects * np.exp(-2 * amplitudes))

    def precision(self, amplitudes: Floats) -> Floats:
        """[bends]: of z."""
        return self.standard.by_bend(self.effects * np.exp(-2 * amplitudes))

    def z(self, x: Floats) -> Floats:
        return self.standard.root @ self.problem.coordinates.parameters(x)

    def quadratic(self, x: Floats) -> Quadratic:
        return Quadratic.of(self.problem, self.problem.objective.at(x), self.standard.root, self.standard.slices)

    def spectrum(self, quadratic: Quadratic, amplitudes: Floats, curve: int) -> Spectrum:
        return quadratic.spectrum(curve, self.precision(amplitudes), self.effects[curve])

    def refit(self, amplitudes: Floats, near: Floats, quadratic: Quadratic, gain: float = 1e-8) -> Point:
        """The optimum, with the penalised objective there. It starts from the better of `near` and a Newton step."""
        problem, precision = self.problem, self.precision(amplitudes)
        penalised = problem.penalised(self.penalty(amplitudes))
        z = self.z(near)
        newton = quadratic.covariance(precision) @ quadratic.score
        shrunk = quadratic.covariance(precision) @ quadratic.information @ z
        starts = [problem.coordinates.parameters(near + quadratic.along @ (own - z)) for own in (newton, shrunk)]
        start = min((penalised.objective.at(penalised.point_of(own)) for own in starts), key=lambda own: own.value)
        if not np.isfinite(start.value):
            start = penalised.objective.at(np.zeros(problem.size))
        change = problem.coordinates.projection @ penalised.coordinates.working_basis
        end = descend(
            penalised.objective, start, change.T @ quadratic.hessian @ change + penalised.penalty_hessian, gain
        )
        return end._replace(x=problem.point_of(penalised.coordinates.parameters(end.x)))

    def with_design_effects(self, x: Floats, quadratic: Quadratic) -> Self:
        """In a survey, each curve's is the variance of its score over its information, and no less than Kish's."""
        likelihood, coordinates = self.problem.likelihood, self.problem.coordinates
        model = likelihood.structure.model
        if self.problem.prior is not None or not (self.weights == "sampling" or design_columns(model.data)):
            return self
        scores = likelihood.scores(coordinates.working(x), coordinates.working_basis @ quadratic.along)
        deviations = SurveyDesign.of(model, likelihood.visits).deviations(scores * likelihood.weight[:, None])
        covariance = quadratic.covariance(self.precision(self.pilot()))
        effects = self.effects.copy()
        for curve, own in enumerate(self.standard.slices):
            expected = (covariance[own, own] * quadratic.information[own, own]).sum()
            if expected > 0.1:  # In degrees of freedom. With less, the ratio is noise.
                observed = (deviations[:, own] @ covariance[own, own] * deviations[:, own]).sum()
                effects[curve] = max(effects[curve], observed / expected)
        return replace(self, effects=effects)


def _at_unit_amplitude(likelihood: Likelihood, curve: Curve) -> float:
    """The smoothness under which the bends move the linear predictor by 1 in root mean square, whatever the units."""
    predictor = curve.predictor
    entries = np.isin(predictor.parameter, curve.bends)
    size = 1 / owner_units(likelihood)[predictor.number][predictor.owner[entries][0]]
    if curve.is_interaction:
        scaling, columns = likelihood.scalings[predictor.number], predictor.column[entries]
        matrices = [own[:, columns] * scaling.scale[columns] for own in likelihood.design_matrices(predictor)]
        largest = max((np.abs(own + scaling.centre[columns]).max(initial=0) for own in matrices), default=0)
        size *= largest or 1.0
    return float((np.linalg.inv(curve.spline.roughness_factor) ** 2).sum() / len(curve.bends) * size**2)
