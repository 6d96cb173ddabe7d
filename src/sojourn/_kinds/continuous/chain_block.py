"""The forward pass, and its gradient, for one block of subjects."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from sojourn._engine.chain import Chain
from sojourn._engine.forward_pass import Passes, Tables, run, scaled_evidence
from sojourn._engine.plan import Plan
from sojourn._kinds.continuous.evidence import EmissionTerm
from sojourn._likelihood.block import Block, Part
from sojourn._likelihood.emissions import Pullback
from sojourn._types import Floats, Ints


class Evaluation(NamedTuple):
    passes: Passes
    by_predictor: list[Floats]  # For each of the block's parts, [rows, owners]; empty without weights.


@dataclass(frozen=True, eq=False)
class ChainBlock(Block):
    chain: Chain
    plan: Plan
    masks: Floats
    passable: Floats
    log_evidence: Floats  # Before the terms are added.
    rates: Part
    emission_terms: list[EmissionTerm]
    end: Ints  # The last node of each sequence.
    end_subject: Ints
    row_node: Ints  # The node of each visit.

    @property
    def parts(self) -> list[Part]:
        return [self.rates, *(term.part for term in self.emission_terms)]

    @property
    def subjects(self) -> int:
        return int(self.end_subject[-1]) + 1

    @property
    def steps(self) -> int:
        return len(self.plan.parent)

    def node_weights(self, weight: Floats) -> Floats:
        return np.bincount(self.end, weight[self.end_subject], len(self.plan.parent)).astype(float, copy=False)

    def inputs(self, coefficients: list[Floats]) -> tuple[Floats, Floats, list[tuple[Ints | slice, Pullback]]]:
        """(Rates, log evidence, each term's rows and pullback), from each linear predictor's coefficients."""
        rates = self.rates.design.linear_predictor(coefficients[self.rates.predictor])
        np.exp(rates, out=rates)
        log_evidence = self.log_evidence.copy()
        pullbacks = []
        for part, rows, emission in self.emission_terms:
            log, pullback = emission(part.design.linear_predictor(coefficients[part.predictor]))
            log_evidence[rows] += log
            pullbacks.append((rows, pullback))
        return rates, log_evidence, pullbacks

    @np.errstate(all="ignore")
    def evaluate(self, coefficients: list[Floats], node_weights: Floats | None = None) -> Evaluation:
        rates, log_evidence, pullbacks = self.inputs(coefficients)
        tables = Tables(rates, *scaled_evidence(log_evidence), self.masks, self.passable)
        passes = run(self.chain, self.plan, tables, node_weights, evidence=bool(self.emission_terms))
        if node_weights is None:
            return Evaluation(passes, [])
        by_emission = [pullback(passes.by_log_evidence[rows]) for rows, pullback in pullbacks]
        return Evaluation(passes, [passes.by_rate * rates, *by_emission])

    def log_likelihoods(self, coefficients: list[Floats]) -> Floats:
        return self.by_subject(self.evaluate(coefficients).passes)

    def by_subject(self, passes: Passes) -> Floats:
        return np.bincount(self.end_subject, passes.log_likelihood[self.end]).astype(float, copy=False)

    def slopes(self, coefficients: list[Floats], weights: Floats) -> tuple[float, list[Floats]]:
        """(The weighted log-likelihood, its derivative by the predictor of each part)"""
        passes, by_predictor = self.evaluate(coefficients, weights)
        return float((weights * passes.log_likelihood).sum()), by_predictor


def chain_blocks(blocks: Iterable[Block]) -> list[ChainBlock]:
    """A continuous-time likelihood's blocks, as what they are."""
    return cast(list[ChainBlock], list(blocks))
