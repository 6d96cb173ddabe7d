"""The likelihood of a semi-Markov model, and its gradient, for one block of subjects."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn._engine.chain import Chain
from sojourn._engine.forward_pass import scaled_evidence
from sojourn._engine.renewal import Chances, Renewal, Worth, forward, reverse
from sojourn._engine.renewal_system import BY_GROUP
from sojourn._indexing import ragged_range
from sojourn._kinds.continuous.evidence import EmissionTerm, log_evidence_at
from sojourn._kinds.continuous.stays.strand_rates import Pullback, StrandRates
from sojourn._likelihood import emissions
from sojourn._likelihood.block import Block, Part
from sojourn._likelihood.scaling import Scaling
from sojourn._likelihood.varying import Varying
from sojourn._types import Bools, Floats, Ints


class Solved(NamedTuple):
    chances: Chances
    renewal: Renewal
    log_likelihood: Floats  # [subjects]
    rates_pullback: Pullback
    pullbacks: list[tuple[Ints | slice, emissions.Pullback]]


class Derivatives(NamedTuple):
    by_predictor: list[Floats]  # For each of the block's parts, [rows, owners].
    by_slope: Floats  # [transitions, varying columns], and then anchors if asked.
    by_log_evidence: Floats  # Like the table.


class LastStays(NamedTuple):
    """The strands at each subject's last row."""

    subject: Ints
    state: Ints
    stay: Floats
    probability: Floats


@dataclass(frozen=True, eq=False)
class StayBlock(Block):
    chain: Chain
    varying: Varying
    rates: StrandRates
    anchors: Part
    anchor_row: Ints  # The visit that each one's interval ends at.
    anchor_time: Floats  # The middle of its piece.
    log_evidence: Floats  # Before the terms are added.
    emission_terms: list[EmissionTerm]
    evidence: Ints  # [pieces]: a row of that table.
    subject: Ints
    row_piece: Ints  # The piece that ends at each visit. Where work is shared, one that says nothing new has none.
    stay_at_end: Floats  # [strands]
    points: int

    @cached_property
    def parts(self) -> list[Part]:
        return [self.anchors, *(term.part for term in self.emission_terms)]

    @property
    def subjects(self) -> int:
        return int(self.subject[-1]) + 1

    @property
    def steps(self) -> int:
        return self.points + len(self.subject)

    @cached_property
    def _counted(self) -> Bools:
        """The pieces that add to the likelihood: those after any at which a subject is conditioned on enrolment."""
        enrolled = np.full(self.subjects, -1)
        conditions = np.flatnonzero(self.rates.net.condition == BY_GROUP)
        enrolled[self.subject[conditions]] = conditions
        return np.arange(len(self.subject)) > enrolled[self.subject]

    @np.errstate(all="ignore")
    def solve(self, coefficients: list[Floats]) -> Solved:
        log_evidence, pullbacks = log_evidence_at(self.log_evidence, self.emission_terms, coefficients)
        evidence, log_scale = scaled_evidence(log_evidence)
        own = coefficients[self.anchors.predictor]
        at_anchors, slopes = self.anchors.design.linear_predictor(own).T, self.varying.slopes(own).T
        chances, pullback = self.rates.chances(at_anchors[None], slopes[None], evidence[self.evidence][None])
        renewal = forward(self.chain, self.rates.net, chances, scaled=True)
        by_piece = (renewal.log_total[0] + log_scale[self.evidence]) * self._counted  # A failure so far stays NaN.
        return Solved(chances, renewal, np.bincount(self.subject, by_piece).astype(float), pullback, pullbacks)

    @np.errstate(all="ignore")
    def derivatives(self, solved: Solved, weights: Floats, by_anchor: bool = False) -> Derivatives:
        worth = self._worth(solved.chances, solved.renewal, weights)
        by_level, by_slope = solved.rates_pullback(solved.renewal, worth, by_anchor)
        by_log_evidence = np.zeros_like(self.log_evidence)
        for state, own in enumerate(worth.log_evidence.T if solved.pullbacks else ()):
            by_log_evidence[:, state] = np.bincount(self.evidence, own, len(by_log_evidence))
        by_emission = [pullback(by_log_evidence[rows]) for rows, pullback in solved.pullbacks]
        return Derivatives([by_level.T, *by_emission], by_slope[:, : len(self.varying.columns)], by_log_evidence)

    def _worth(self, chances: Chances, renewal: Renewal, weights: Floats) -> Worth:
        return reverse(self.chain, self.rates.net, chances, renewal, weights[self.subject])

    def log_likelihoods(self, coefficients: list[Floats]) -> Floats:
        return self.solve(coefficients).log_likelihood

    def slopes(self, coefficients: list[Floats], weights: Floats) -> tuple[float, list[Floats]]:
        solved = self.solve(coefficients)
        return float(solved.log_likelihood @ weights), self.derivatives(solved, weights).by_predictor

    def gradients(self, coefficients: list[Floats], weights: Floats) -> tuple[float, list[Floats]]:
        solved = self.solve(coefficients)
        found = self.derivatives(solved, weights)
        gradients = self.by_coefficient(found.by_predictor)
        gradients[0][self.varying.columns] += found.by_slope.T
        return float(solved.log_likelihood @ weights), gradients

    def scores(self, coefficients: list[Floats]) -> list[Floats]:
        found = self.derivatives(self.solve(coefficients), np.ones(self.subjects), by_anchor=True)
        scores = self.by_subject_and_coefficient(found.by_predictor)
        for move, number in np.ndindex(found.by_slope.shape[:2]):
            own = np.bincount(self.anchors.subject, found.by_slope[move, number], self.subjects)
            scores[0][self.varying.columns[number], move] += own
        return scores

    def rescale(self, scalings: list[Scaling]) -> None:
        super().rescale(scalings)
        self.rates.rescale(scalings[self.anchors.predictor].scale[self.varying.columns])

    def state_probabilities(self, solved: Solved, held: Bools) -> Floats:
        """[rows, states], given all the rows and that the states are among those `held`. Work must not be shared."""
        evidence = solved.chances.evidence.copy()
        evidence[0, self.row_piece] *= held
        chances = solved.chances._replace(evidence=evidence)
        renewal = forward(self.chain, self.rates.net, chances, scaled=True)
        return np.asarray(self._worth(chances, renewal, np.ones(self.subjects)).log_evidence[self.row_piece].clip(0))

    def last_stays(self, solved: Solved) -> LastStays:
        """Whoever is in the state of an exact transition has had no stay."""
        net, renewal = self.rates.net, solved.renewal
        last = np.flatnonzero(np.roll(net.opens, -1))
        possible = np.isfinite(self.log_evidence[self.evidence[last]])
        sizes = np.where(net.jumps[last, None], 1, (net.earlier + net.entered)[last]) * possible
        cell, number = ragged_range(sizes.ravel())
        subject, state = np.divmod(cell, sizes.shape[1])
        piece = last[subject]
        strand = (net.first[piece, state] + number).clip(max=len(self.stay_at_end) - 1)
        lasting = renewal.mass[0, strand] * solved.chances.survival[0, strand] * renewal.factor[0, piece, state]
        probability = np.where(net.jumps[piece], renewal.vector[0, piece, state], lasting)
        return LastStays(subject, state, np.where(net.jumps[piece], 0.0, self.stay_at_end[strand]), probability)
