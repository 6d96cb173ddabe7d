"""The marginal likelihood of some whole units, given that they were enrolled.

With delayed entry that is the integral of P(enrolled, data | z) over the integral of P(enrolled | z), since the frail
are the less likely to be there. Where the shares of types are those among the enrolled, each type's share is first
divided by its own chance of enrolment, which makes it a share at the origin.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sojourn._kinds.continuous.chain_block import ChainBlock
from sojourn._kinds.continuous.frailty.integral import Integral, Slopes, Values
from sojourn._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Marginal:
    blocks: list[ChainBlock]
    entries: list[ChainBlock]  # For each block, its subjects' first rows left blank. None unless enrolment selects.
    unit: Ints  # [subjects of all the blocks], from 0
    values: Values
    integral: type[Integral] = Integral

    @cached_property
    def joint(self) -> Integral:
        """Its nodes give the distribution of z given the data."""
        return self.integral(self._unconditioned(self.blocks) if self.entries else self.blocks, self.unit, self.values)

    @cached_property
    def enrolment(self) -> Integral:
        return self.integral(self._unconditioned(self.entries), self.unit, self.values)

    def log_likelihoods(self) -> Floats:
        """[units]"""
        return self.joint.nodes.log_integral - (self.enrolment.nodes.log_integral if self.entries else 0.0)

    def slopes(self, weight: Floats, by_node: bool = False) -> list[list[Slopes]]:
        """For each of some terms whose sum is the whole, and each block. A unit's subjects have one `weight`."""
        terms = [self.joint.slopes(weight, by_node)]
        if self.entries:
            terms.append(self.enrolment.slopes(-weight, by_node))
        if self._by_type:
            by_factor = np.sum([np.vstack(list(map(_by_added_evidence, term))) for term in terms], axis=0)
            for number, integral in enumerate(self._by_type):
                terms.append(integral.slopes(-by_factor[:, self._type == number].sum(axis=1), by_node))
        return terms

    @property
    def _type(self) -> Ints:
        """[states]; all 0 unless the shares of types are among the enrolled."""
        return self.blocks[0].chain.group

    @cached_property
    def _by_type(self) -> list[Integral]:
        """Each subject's chance of enrolment, if they are of each type."""
        if not self.entries or not self._type.any():
            return []

        def only(block: ChainBlock, number: int) -> ChainBlock:
            others = np.tile(np.where(self._type == number, 0.0, -np.inf), (block.subjects, 1))
            ending = replace(block, end=_enrolment_nodes(block), end_subject=np.arange(block.subjects))
            return _without_condition(_with_evidence_at_enrolment(ending, others))

        fast = self.values._replace(log_scale=False)  # The log-scale pass would not stop at enrolment.
        return [
            self.integral([only(block, number) for block in self.entries], np.arange(len(self.unit)), fast)
            for number in range(self._type.max() + 1)
        ]

    def _unconditioned(self, blocks: list[ChainBlock]) -> list[ChainBlock]:
        if self._by_type:
            log_chances = np.array([own.nodes.log_integral for own in self._by_type])[self._type]
            factors = self._by_type[0].by_block(-log_chances)
            blocks = [_with_evidence_at_enrolment(block, own.T) for block, own in zip(blocks, factors, strict=True)]
        return list(map(_without_condition, blocks))


def _without_condition(block: ChainBlock) -> ChainBlock:
    """Its likelihood is that of being enrolled and of the rows."""
    steps = block.plan.steps
    return replace(block, plan=block.plan._replace(steps=steps._replace(condition=np.zeros_like(steps.condition))))


def _enrolment_nodes(block: ChainBlock) -> Ints:
    """[subjects]"""
    node = block.row_node[block.first_rows]
    while not (found := block.plan.steps.condition[node]).all():
        node = np.where(found, node, block.plan.parent[node])
    return node


def _with_evidence_at_enrolment(block: ChainBlock, log_evidence: Floats) -> ChainBlock:
    """Some more [subjects, states], in new rows at the end of the table."""
    nodes, rows = _enrolment_nodes(block), block.plan.steps.evidence.copy()
    table = np.vstack([block.log_evidence, block.log_evidence[rows[nodes]] + log_evidence])
    rows[nodes] = len(block.log_evidence) + np.arange(len(nodes))
    plan = block.plan._replace(steps=block.plan.steps._replace(evidence=rows))
    return replace(block, plan=plan, log_evidence=np.asfortranarray(table))


def _by_added_evidence(slopes: Slopes) -> Floats:
    return slopes.passes.by_log_evidence[-slopes.block.subjects :]
