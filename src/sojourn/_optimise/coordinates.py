"""The coordinates in which the likelihood is searched.

They satisfy the constraints, and a step of length one changes the linear predictors by one in root mean
square, whatever the units and the correlation of the covariates. So one set of tolerances serves all models.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sojourn._likelihood.curves import curves_of
from sojourn._likelihood.design_matrix import LinearPredictor
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.units import owner_units
from sojourn._types import Bools, Floats, Ints

_ALIASED = 1e-11  # A direction in which the design is this much smaller than in others changes nothing.
_LARGEST_BEND = 100.0  # In a step of length one, about.


@dataclass(frozen=True, eq=False)
class Coordinates:
    base: Floats  # The parameters at the origin.
    basis: Floats  # [parameters, coordinates]
    working_base: Floats
    working_basis: Floats  # [working coefficients, coordinates]
    projection: Floats  # [coordinates, working coefficients]: least squares on the linear predictors
    extremes: Floats  # [cases, coordinates]: the linear predictors at the edges of the data
    aliased: Floats  # [coordinates, directions] that change no linear predictor
    changes: Floats  # [parts, coordinates]: over an owner's parts, the squares sum to its mean squared change
    owner: Ints  # Of each of those parts, counted through all the predictors.

    @classmethod
    def of(cls, likelihood: Likelihood) -> Self:
        ties, to_working = likelihood.structure.ties, likelihood.to_working
        free = to_working @ ties.matrix
        metric, owner, extremes = _metric(likelihood)
        lengths = np.vstack([metric, _lengths_of_bends(likelihood)])
        design = lengths @ free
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
            projection=(lengths @ working_basis).T @ lengths,
            extremes=extremes @ working_basis,
            aliased=vectors[aliased].T,
            changes=metric @ working_basis,
            owner=owner,
        )

    @property
    def redundant(self) -> Bools:
        """The parameters that can change with no change in any linear predictor."""
        return np.asarray(np.linalg.norm(self.basis @ self.aliased, axis=1) > 1e-7 * np.linalg.norm(self.basis, axis=1))

    def about(self, point: Floats) -> Self:
        """The same coordinates, with their origin moved to `point`."""
        return replace(self, base=self.parameters(point), working_base=self.working(point))

    def shrunk(self, rows: Floats) -> Self:
        """For a penalty on `rows` times the parameters: it is 0 at the origin, and about 1 at most a unit step away.

        A penalty that holds a curve straight would otherwise swamp the curvature of every other direction.
        """
        left, values, right = np.linalg.svd(rows @ self.basis, full_matrices=False)
        change = np.eye(right.shape[1]) - right.T * (1 - 1 / np.hypot(1, values)) @ right
        penalised = self.basis[rows.any(axis=0)]
        penalised = penalised / np.linalg.norm(penalised, axis=1, keepdims=True)
        _, moved, directions = np.linalg.svd(penalised @ self.aliased)
        return replace(
            self.about(-(rows @ self.base @ left / values) @ right),
            basis=self.basis @ change,
            working_basis=self.working_basis @ change,
            projection=change @ self.projection,
            extremes=self.extremes @ change,
            aliased=self.aliased @ directions[np.count_nonzero(moved > 1e-7) :].T,
            changes=self.changes @ change,
        )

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


def _working_units(likelihood: Likelihood) -> Floats:
    by_predictor = zip(owner_units(likelihood), likelihood.structure.predictors, strict=True)
    return np.concatenate([np.tile(units, len(predictor.columns)) for units, predictor in by_predictor])


def _lengths_of_bends(likelihood: Likelihood) -> Floats:
    """Rows to go beside the metric's, so that no step bends a curve wildly.

    Data that end just past a knot leave a direction that they all but miss. Scaled by them alone, it would lose the
    digits that the curve's penalty needs.
    """
    size, units, rows = len(likelihood.to_working), _working_units(likelihood), []
    for curve in curves_of(likelihood.structure):
        predictor = curve.predictor
        entries = np.isin(predictor.parameter, curve.bends)
        columns, first = predictor.column[entries], likelihood.slices[predictor.number].start
        places = first + columns * len(predictor.owners) + predictor.owner[entries]
        scale = likelihood.scalings[predictor.number].scale[columns]
        rows.append(np.eye(size)[places] * (scale.max() / scale / units[places] / _LARGEST_BEND)[:, None])
    return np.vstack([np.zeros((0, size)), *rows])


def _metric(likelihood: Likelihood) -> tuple[Floats, Ints, Floats]:
    """(A map from working coefficients to a vector as long as the predictors' root mean square, the owner of each
    entry of that vector, a map to the extremes)"""
    size = len(likelihood.to_working)

    def for_each_owner(rows: Floats, predictor: LinearPredictor, units: Floats) -> Floats:
        result = np.zeros((len(rows) * len(units), size))
        result[:, likelihood.slices[predictor.number]] = np.kron(rows, np.diag(1 / units))
        return result

    factors, extremes = [np.zeros((0, size))], [np.zeros((0, size))]
    owners, counted = [np.zeros(0, int)], 0
    for predictor, units in zip(likelihood.structure.predictors, owner_units(likelihood), strict=True):
        counted += len(units)
        matrices = [matrix for matrix in likelihood.design_matrices(predictor) if len(matrix)]
        if not matrices or not len(units):
            continue
        # R'R = X'X, block by block, so that |R b| / sqrt(n) is the root mean square of X b.
        triangle = np.linalg.qr(np.vstack([np.linalg.qr(matrix, mode="r") for matrix in matrices]), mode="r")
        edges = _extreme_rows(np.vstack([_extreme_rows(matrix) for matrix in matrices]))
        factors.append(for_each_owner(triangle / np.sqrt(sum(map(len, matrices))), predictor, units))
        owners.append(np.tile(np.arange(counted - len(units), counted), len(triangle)))
        extremes.append(for_each_owner(edges, predictor, units))
    return np.vstack(factors), np.concatenate(owners), np.vstack(extremes)


def _extreme_rows(matrix: Floats) -> Floats:
    return matrix.take(np.union1d(matrix.argmin(axis=0), matrix.argmax(axis=0)), axis=0)
