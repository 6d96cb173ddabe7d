"""The forward pass, and its gradient, for one block of subjects."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from sojourn._engine.chain import Chain
from sojourn._engine.cubic import POINTS
from sojourn._engine.forward_pass import Passes, Tables, Variation, run, scaled_evidence
from sojourn._engine.lanes import LANES
from sojourn._engine.plan import Plan
from sojourn._indexing import run_starts
from sojourn._kinds.continuous.changes import Changes
from sojourn._kinds.continuous.evidence import EmissionTerm, log_evidence_at
from sojourn._likelihood.block import Block, Part
from sojourn._likelihood.emissions import Pullback
from sojourn._likelihood.scaling import Scaling
from sojourn._types import Bools, Floats, Ints

_SPREAD_ROWS = 128  # This many pieces show how the columns vary within one.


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
    changes: Changes | None  # None unless rates are smooth.
    emission_terms: list[EmissionTerm]
    end: Ints  # The last node of each sequence.
    end_subject: Ints
    row_node: Ints  # The node of each visit. Where work is shared, one that says nothing new has none.
    row_subject: Ints  # Of every visit.

    @cached_property
    def parts(self) -> list[Part]:
        return [self.rates, *(term.part for term in self.emission_terms)]

    @property
    def subjects(self) -> int:
        return int(self.end_subject[-1]) + 1

    @property
    def steps(self) -> int:
        return len(self.plan.parent)

    @property
    def first_rows(self) -> Bools:
        return run_starts(self.row_subject)

    def node_weights(self, weight: Floats) -> Floats:
        return np.bincount(self.end, weight[self.end_subject], len(self.plan.parent)).astype(float, copy=False)

    def log_evidence_at(self, coefficients: list[Floats]) -> tuple[Floats, list[tuple[Ints | slice, Pullback]]]:
        """(The table of log evidence, each term's rows and pullback), from each linear predictor's coefficients."""
        return log_evidence_at(self.log_evidence, self.emission_terms, coefficients)

    def tables(self, coefficients: list[Floats], evidence: tuple[Floats, Floats]) -> Tables:
        own, variation = coefficients[self.rates.predictor], Variation()
        if self.changes is not None:
            variation = self.changes.variation(own)
        return Tables(self.rates.design.linear_predictor(own), *evidence, self.masks, self.passable, variation)

    def tables_at(self, coefficients: list[Floats]) -> Tables:
        return self.tables(coefficients, scaled_evidence(self.log_evidence_at(coefficients)[0]))

    def pulled_back(self, coefficients: list[Floats], passes: Passes) -> Evaluation:
        """From the derivatives of passes that were run elsewhere."""
        by_emission = [back(passes.by_log_evidence[rows]) for rows, back in self.log_evidence_at(coefficients)[1]]
        return Evaluation(passes, [passes.by_log_rate, *by_emission])

    @cached_property
    def _fixed_evidence(self) -> tuple[Floats, Floats]:
        return scaled_evidence(self.log_evidence)

    @np.errstate(all="ignore")
    def evaluate(
        self, coefficients: list[Floats], node_weights: Floats | None = None, by_node: bool = False
    ) -> Evaluation:
        evidence, pullbacks = self._fixed_evidence, list[tuple[Ints | slice, Pullback]]()
        if self.emission_terms:
            log_evidence, pullbacks = self.log_evidence_at(coefficients)
            evidence = scaled_evidence(log_evidence)
        passes = run(self.chain, self.plan, self.tables(coefficients, evidence), node_weights, bool(pullbacks), by_node)
        if node_weights is None:
            return Evaluation(passes, [])
        by_emission = [pullback(passes.by_log_evidence[rows]) for rows, pullback in pullbacks]
        return Evaluation(passes, [passes.by_log_rate, *by_emission])

    def log_likelihoods(self, coefficients: list[Floats]) -> Floats:
        return self.by_subject(self.evaluate(coefficients).passes)

    def by_subject(self, passes: Passes) -> Floats:
        return np.bincount(self.end_subject, passes.log_likelihood[self.end]).astype(float, copy=False)

    def slopes(self, coefficients: list[Floats], weights: Floats) -> tuple[float, list[Floats]]:
        passes, by_predictor = self.evaluate(coefficients, weights)
        return float((weights * passes.log_likelihood).sum()), by_predictor

    def gradients(self, coefficients: list[Floats], weights: Floats) -> tuple[float, list[Floats]]:
        evaluation = self.evaluate(coefficients, weights)
        return float((weights * evaluation.passes.log_likelihood).sum()), self.gradients_from(evaluation)

    def gradients_from(self, evaluation: Evaluation) -> list[Floats]:
        passes, by_predictor = evaluation
        gradients = self.by_coefficient(by_predictor)
        if self.changes is not None:
            columns = self.changes.varying.columns
            gradients[0][columns] += passes.by_slope[0, : len(columns)].sum(axis=2)
        return gradients

    def scores(self, coefficients: list[Floats]) -> list[Floats]:
        return self.scores_from(self.evaluate(coefficients, self.node_weights(np.ones(self.subjects)), by_node=True))

    def scores_from(self, evaluation: Evaluation) -> list[Floats]:
        """It must be one `by_node`."""
        passes, by_predictor = evaluation
        scores = self.by_subject_and_coefficient(by_predictor)
        if self.changes is not None:
            subject = self.row_subject[self.changes.row]
            for number, column in enumerate(self.changes.varying.columns):
                for move, own in enumerate(scores[0][column]):
                    own += np.bincount(subject, passes.by_slope[:, number, move].ravel(), self.subjects)
        return scores

    def design_matrices(self, predictor: int) -> list[Floats]:
        """The middles of a few long pieces would not show all that a curve in time can do, so some get their points."""
        matrices = super().design_matrices(predictor)
        if predictor != self.rates.predictor or self.changes is None:
            return matrices
        steps, columns = self.plan.steps, self.changes.varying.columns
        nodes = np.flatnonzero(steps.varies)
        nodes = nodes[:: 1 + len(nodes) // _SPREAD_ROWS]
        at_points = self.rates.design.matrix[steps.point[nodes], None].repeat(POINTS, axis=1)
        at_points[..., columns] += self.changes.values[nodes // LANES, :, : len(columns), nodes % LANES]
        return [*matrices, at_points.reshape(-1, at_points.shape[2])]

    def rescale(self, scalings: list[Scaling]) -> None:
        super().rescale(scalings)
        if self.changes is not None:
            self.changes.rescale(scalings[self.rates.predictor])


def chain_blocks(blocks: Iterable[Block]) -> list[ChainBlock]:
    """A continuous-time likelihood's blocks, as what they are."""
    return cast(list[ChainBlock], list(blocks))
