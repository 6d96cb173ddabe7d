"""The Hessian of a likelihood with covariates, in far fewer passes than it has parameters.

Take a term of the rates that is steady: constant along every path through the kernel. Its effect on a transition is
then that of the transition's intercept, row by row, times the term. So the change in each row's slope when an
intercept moves gives the second derivatives for all steady terms at once.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sojourn._kinds.continuous.chain_block import ChainBlock, chain_blocks
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._parallel.threads import in_threads
from sojourn._types import Bools, Floats, Ints

_STEP = 1e-5
_WORTHWHILE = 0.75  # Passes, as a share of those that plain differences take.
_COLLINEAR = 30.0  # A basis with larger entries would magnify the rounding.


@dataclass(frozen=True, eq=False)
class SteadyHessian:
    """B' H B, for a basis B = steady part + `others` @ `mix` of working coefficients."""

    likelihood: Likelihood
    columns: Bools  # The steady ones, in the design of the rates.
    steady: Ints  # Their working coefficients, in order of column and then transition.
    basis: Floats
    others: Floats  # [working coefficients, directions]
    mix: Floats  # [directions, coordinates]

    @classmethod
    def of(cls, likelihood: Likelihood, basis: Floats) -> Self | None:
        """None where plain differences are as good."""
        shape = likelihood.structure.rates.shape
        own = likelihood.slices[0]
        if shape[1] > _WORTHWHILE * basis.shape[1]:
            return None
        if np.abs(basis[own]).max() > _COLLINEAR:
            return None
        columns = np.all([_steady_columns(block) for block in chain_blocks(likelihood.blocks)], axis=0)
        steady = np.arange(own.start, own.stop).reshape(shape)[columns].ravel()
        rest = basis.copy()
        rest[steady] = 0.0
        size = np.linalg.norm(rest, axis=1, keepdims=True)
        _, values, vectors = np.linalg.svd(rest / np.where(size > 0, size, 1.0), full_matrices=False)
        mix = vectors[values > 1e-12]
        if shape[1] + len(mix) > _WORTHWHILE * basis.shape[1]:
            return None
        return cls(likelihood, columns, steady, basis, rest @ mix.T, mix)

    def __call__(self, working: Floats) -> Floats:
        """Of the log-likelihood, by central differences."""
        likelihood = self.likelihood
        moves = self.likelihood.structure.rates.shape[1]
        by_intercept = in_threads(lambda move: self._by_intercept(working, move), range(moves))
        within = np.stack(by_intercept, axis=-1).reshape(len(self.steady), len(self.steady))
        steady = self.basis[self.steady]
        result = steady.T @ within @ steady
        if len(self.mix):
            steps = _STEP * self.others.T
            changes = in_threads(
                lambda step: likelihood(working + step)[1] - likelihood(working - step)[1], list(steps)
            )
            by_other = np.transpose(changes) / (2 * _STEP)
            result += (2 * steady.T @ by_other[self.steady] + self.mix.T @ self.others.T @ by_other) @ self.mix
        return np.asarray((result + result.T) / 2)

    @np.errstate(all="ignore")
    def _by_intercept(self, working: Floats, move: int) -> Floats:
        """[steady columns, transitions, steady columns]: the derivative of the gradient by this transition's terms."""
        likelihood = self.likelihood
        step = np.zeros(len(working))
        step[likelihood.slices[0].start + move] = _STEP
        up = likelihood.coefficients(working + step)
        down = likelihood.coefficients(working - step)
        total = np.zeros((self.columns.sum(), up[0].shape[1], self.columns.sum()))
        for block, weight in likelihood.weighted_blocks:
            change = block.slopes(up, weight)[1][0] - block.slopes(down, weight)[1][0]
            terms = block.parts[0].design.matrix[:, self.columns]
            for other, own in enumerate(change.T):
                total[:, other] += (terms.T * own) @ terms
        return total / (2 * _STEP)


def _steady_columns(block: ChainBlock) -> Bools:
    steps = block.plan.steps
    parent = block.plan.parent
    matrix = block.rates.design.matrix
    own = np.append(np.maximum(steps.point, steps.jump), -1)  # Some row of rates that the node uses.
    before = parent.copy()
    while (passing := (before >= 0) & (own[before] < 0)).any():
        before[passing] = parent[before[passing]]
    steady = np.ones(matrix.shape[1], bool)
    if block.changes is not None:
        steady[block.changes.varying.columns] = False
    for rows in (steps.jump, steps.point, own[before]):
        differ = (rows >= 0) & (own[:-1] >= 0) & (rows != own[:-1])
        here, there = rows[differ], own[:-1][differ]
        for column in np.flatnonzero(steady):
            steady[column] = (matrix[:, column][here] == matrix[:, column][there]).all()
    return steady
