"""The likelihood of some blocks, integrated over the frailty of each unit, and its derivatives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn._engine.forward_pass import Passes, Tables, run
from sojourn._kinds.continuous.chain_block import ChainBlock
from sojourn._kinds.continuous.frailty.quadrature import Nodes, integrate
from sojourn._kinds.continuous.log_scale_forward import block_log_likelihoods
from sojourn._parallel.threads import in_threads
from sojourn._types import Bools, Floats, Ints


class Values(NamedTuple):
    """The parameters, and how carefully to work at them."""

    coefficients: list[Floats]
    sd: float
    frail: Bools  # [transitions]
    fineness: int = 0
    log_scale: bool = False  # Whether to take logarithms wherever the fast pass may have lost a state.


class Slopes(NamedTuple):
    """Of the weighted log-likelihood of one block."""

    block: ChainBlock
    passes: Passes  # Only its derivatives mean anything.
    by_log_sd: Floats  # [subjects]


@dataclass(frozen=True, eq=False)
class GivenFrailty:
    """A block in which no work is shared, as a function of each subject's z."""

    block: ChainBlock
    values: Values

    @cached_property
    def _tables(self) -> Tables:
        return self.block.tables_at(self.values.coefficients)

    def shifts(self, z: Floats) -> Floats:
        """[rows of the rates, transitions]"""
        return np.asarray(np.dot(z.take(self.block.rates.subject)[:, None], self.values.sd * self.values.frail[None]))

    def markov(self, z: Floats) -> ChainBlock:
        rates, shifts = self.block.rates, self.shifts(z)
        offset = shifts if rates.design.offset is None else shifts + rates.design.offset
        return replace(self.block, rates=rates._replace(design=rates.design._replace(offset=offset)))

    def passes(self, z: Floats, weight: Floats | None = None, by_node: bool = False) -> Passes:
        block = self.block
        tables = self._tables._replace(log_rates=self._tables.log_rates + self.shifts(z))
        node_weights = None if weight is None else block.node_weights(weight)
        return run(block.chain, block.plan, tables, node_weights, bool(block.emission_terms), by_node)

    def log_likelihoods(self, z: Floats) -> Floats:
        if self.values.log_scale:
            return block_log_likelihoods(self.markov(z), self.values.coefficients)
        return self.block.by_subject(self.passes(z))

    def slopes(self, z: Floats, weight: Floats, by_node: bool) -> Slopes:
        """The score of an integral is the mean of the scores given z. Both arrays are [nodes, subjects]."""
        block, subject = self.block, self.block.rates.subject
        frail, by_log_sd = self.values.frail * self.values.sd, np.zeros(len(subject))
        total: Passes | None = None
        for own, share in zip(z, weight, strict=True):
            passes = self.passes(own, share, by_node)
            by_log_sd += passes.by_log_rate @ frail * own[subject]
            if total is None:
                total = passes
                continue
            total.by_log_rate[:] += passes.by_log_rate
            total.by_log_evidence[:] += passes.by_log_evidence
            total.by_slope[:] += passes.by_slope
        assert total is not None
        return Slopes(block, total, np.bincount(subject, by_log_sd, block.subjects).astype(float))


@dataclass(frozen=True, eq=False)
class Integral:
    """A unit's subjects may lie in any of the blocks."""

    blocks: list[ChainBlock]
    unit: Ints  # [subjects of all the blocks], from 0
    values: Values

    at_once: ClassVar[int] = 1

    @cached_property
    def given(self) -> list[GivenFrailty]:
        return [GivenFrailty(block, self.values) for block in self.blocks]

    @cached_property
    def _units_by_block(self) -> list[Ints]:
        return self.by_block(self.unit)

    def by_block(self, values: NDArray[Any]) -> list[NDArray[Any]]:
        """From an array whose last axis is of all the subjects."""
        return np.split(values, np.cumsum([block.subjects for block in self.blocks])[:-1], axis=-1)

    def over_blocks(self, function: Callable[[GivenFrailty, Ints], Floats]) -> list[Floats]:
        """A function of each block and the units of its subjects."""
        pairs = list(zip(self.given, self._units_by_block, strict=True))
        return in_threads(np.errstate(all="ignore")(lambda pair: function(*pair)), pairs)

    def log_likelihoods(self, z: Floats) -> Floats:
        """[points, units], given z of that shape."""

        def one(given: GivenFrailty, unit: Ints) -> Floats:
            return np.array([np.bincount(unit, given.log_likelihoods(own[unit]), len(own)) for own in z])

        first, *others = self.over_blocks(one)
        return sum(others, first)

    @cached_property
    def nodes(self) -> Nodes:
        sd = np.full(self.unit.max() + 1, self.values.sd)
        return integrate(self.log_likelihoods, sd, self.values.fineness, self.at_once)

    def slopes(self, weight: Floats, by_node: bool = False) -> list[Slopes]:
        """For each block, with a weight for each subject."""
        z, shares = self.nodes.z[:, self.unit], self.nodes.weight[:, self.unit] * weight
        tasks = list(zip(self.given, self.by_block(z), self.by_block(shares), strict=True))
        return in_threads(np.errstate(all="ignore")(lambda task: task[0].slopes(*task[1:], by_node)), tasks)
