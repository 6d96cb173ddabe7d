"""The Hessian of a likelihood with covariates, in far fewer passes than it has parameters.

Take a term of the rates that is steady: constant along every path through the kernel. Its effect on a transition is
then that of the transition's intercept, row by row, times the term. So the change in each row's slope when an
intercept moves gives the second derivatives for all steady terms at once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from sojourn._kinds.continuous.chain_block import ChainBlock, chain_blocks
from sojourn._likelihood.block import Block
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._parallel.threads import in_threads
from sojourn._types import Bools, Floats, Ints

_STEP, _SHORT_STEP = 1e-5, 5e-8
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

    def __call__(self, working: Floats, both_sides: bool) -> Floats:
        """Of the log-likelihood, by central differences or by short ones to one side. It is not made symmetric."""
        likelihood = self.likelihood
        moves = likelihood.structure.rates.shape[1]
        intercepts = np.eye(len(working))[likelihood.slices[0]][:moves]
        by_block = [partial(self._by_intercepts, *own) for own in likelihood.weighted_blocks]
        within = np.sum(in_threads(lambda own: own(working, intercepts, both_sides), by_block), axis=0)
        steady = self.basis[self.steady]
        result = steady.T @ within.reshape(len(steady), len(steady)) @ steady
        if len(self.mix):
            by_other = np.transpose(_differences(lambda at: likelihood(at)[1], working, self.others.T, both_sides))
            across = steady.T @ by_other[self.steady] @ self.mix
            result += across + across.T + self.mix.T @ self.others.T @ by_other @ self.mix
        return np.asarray(result)

    @np.errstate(all="ignore")
    def _by_intercepts(
        self, block: Block, weight: Floats, working: Floats, intercepts: Floats, both_sides: bool
    ) -> Floats:
        """[steady columns, transitions, steady columns, transitions]: one block's share of the Hessian."""
        terms = block.parts[0].design.matrix[:, self.columns]

        def slopes(at: Floats) -> Floats:
            return block.slopes(self.likelihood.coefficients(at), weight)[1][0]

        # [rows, transitions x transitions]
        changes = np.stack(_differences(slopes, working, intercepts, both_sides), axis=-1).reshape(
            len(terms), len(intercepts) ** 2
        )
        products = np.array([(terms.T * column) @ changes for column in terms.T])
        return products.reshape(*products.shape[:2], len(intercepts), len(intercepts)).transpose(0, 2, 1, 3)


def _differences(
    function: Callable[[Floats], Floats], working: Floats, directions: Floats, both_sides: bool
) -> list[Floats]:
    """The derivative of a function along each direction."""
    here = None if both_sides else function(working)

    @np.errstate(all="ignore")
    def along(direction: Floats) -> Floats:
        if here is None:
            return (function(working + _STEP * direction) - function(working - _STEP * direction)) / (2 * _STEP)
        return (function(working + _SHORT_STEP * direction) - here) / _SHORT_STEP

    return in_threads(along, list(directions))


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
