"""The coordinates in which the likelihood is searched.

They satisfy the constraints, and a step of length one changes the linear predictors by one in root mean
square, whatever the units and the correlation of the covariates. So one set of tolerances serves all models.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._model.families import FAMILIES
from sojourn._types import Floats

_ALIASED = 1e-11  # A direction in which the design is this much smaller than in others changes nothing.


@dataclass(frozen=True, eq=False)
class Coordinates:
    base: Floats  # The parameters at the origin.
    basis: Floats  # [parameters, coordinates]
    working_base: Floats
    working_basis: Floats  # [working coefficients, coordinates]
    projection: Floats  # [coordinates, working coefficients]: least squares on the linear predictors
    extremes: Floats  # [cases, coordinates]: the linear predictors at the edges of the data
    aliased: Floats  # [coordinates, directions] that change no linear predictor

    @classmethod
    def of(cls, likelihood: Likelihood) -> Self:
        ties, to_working = likelihood.structure.ties, likelihood.to_working
        free = to_working @ ties.matrix
        metric, extremes = _metric(likelihood)
        design = metric @ free
        size = np.linalg.norm(free / _working_units(likelihood)[:, None], axis=0)
        # Zero rows make the decomposition complete where there are fewer rows than columns.
        padded = np.vstack([design / size, np.zeros((ties.free, ties.free))])
        _, values, vectors = np.linalg.svd(padded, full_matrices=False)
        aliased = values <= _ALIASED
        whitening = (vectors.T / np.where(aliased, 1.0, values)) @ vectors / size[:, None]
        working_basis = free @ whitening
        return cls(
            base=ties.base,
            basis=ties.matrix @ whitening,
            working_base=to_working @ ties.base,
            working_basis=working_basis,
            projection=(metric @ working_basis).T @ metric,
            extremes=extremes @ working_basis,
            aliased=vectors[aliased].T,
        )

    def about(self, point: Floats) -> Self:
        """The same coordinates, with their origin moved to `point`."""
        return replace(self, base=self.parameters(point), working_base=self.working(point))

    def parameters(self, point: Floats) -> Floats:
        return self.base + point @ self.basis.T

    def working(self, point: Floats) -> Floats:
        return self.working_base + self.working_basis @ point

    def nearest(self, working: Floats) -> Floats:
        """The point whose linear predictors are closest to those of some working coefficients."""
        return self.projection @ (working - self.working_base)

    def reach(self, step: Floats) -> float:
        """About the most that a step changes any one linear predictor."""
        return float(np.abs(self.extremes @ step).max(initial=0.0))


def owner_units(likelihood: Likelihood) -> list[Floats]:
    """What counts as a unit change for each owner: 1 on a log scale, and the spread of a marker for its mean."""
    structure = likelihood.structure
    units = [np.ones(len(predictor.owners)) for predictor in structure.predictors]
    for column, predictor in structure.markers.items():
        values, each = (
            likelihood.marker_scale(column),
            1 + len(FAMILIES[structure.model.markers[column].family].others),
        )
        units[structure.predictors.index(predictor)][::each] = (values.std() if len(values) else 0.0) or 1.0
    return units


def _working_units(likelihood: Likelihood) -> Floats:
    predictors = likelihood.structure.predictors
    return np.concatenate(
        [np.tile(u, len(predictor.columns)) for u, predictor in zip(owner_units(likelihood), predictors, strict=True)]
    )


def _metric(likelihood: Likelihood) -> tuple[Floats, Floats]:
    """Maps from working coefficients: to a vector as long as the predictors' root mean square; to the extremes."""
    size = len(likelihood.to_working)
    roots, extremes = [np.zeros((0, size))], [np.zeros((0, size))]
    for number, (own, units) in enumerate(zip(likelihood.slices, owner_units(likelihood), strict=True)):
        matrices = [
            p.design.matrix for b in likelihood.blocks for p in b.parts if p.predictor == number and len(p.subject)
        ]
        if not matrices or not len(units):
            continue
        root = np.linalg.qr(np.vstack([np.linalg.qr(matrix, mode="r") for matrix in matrices]), mode="r")
        edges = _extreme_rows(np.vstack([_extreme_rows(matrix) for matrix in matrices]))
        for rows, collected in ((root / np.sqrt(sum(map(len, matrices))), roots), (edges, extremes)):
            collected.append(np.zeros((len(rows) * len(units), size)))
            collected[-1][:, own] = np.kron(rows, np.diag(1 / units))
    return np.vstack(roots), np.vstack(extremes)


def _extreme_rows(matrix: Floats) -> Floats:
    return matrix.take(np.union1d(matrix.argmin(axis=0), matrix.argmax(axis=0)), axis=0)
