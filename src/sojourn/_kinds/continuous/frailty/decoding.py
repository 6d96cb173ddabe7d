"""Hidden states and frailties, given the data."""

import numpy as np

from sojourn._engine.viterbi import viterbi
from sojourn._indexing import run_numbers
from sojourn._kinds.continuous.frailty.integral import GivenFrailty
from sojourn._kinds.continuous.frailty.marginal import Marginal
from sojourn._kinds.continuous.log_scale_forward import log_matrices
from sojourn._likelihood.likeliest_paths import likeliest_paths
from sojourn._likelihood.log_likelihood import HiddenStates
from sojourn._types import Bools, Floats, Ints

_NEGLIGIBLE = 1e-12


def decoded(marginal: Marginal) -> HiddenStates:
    joint, unit = marginal.joint, marginal.unit
    z, weight = joint.nodes.z[:, unit], joint.nodes.weight[:, unit]
    parts = map(_decoded_block, joint.given, joint.by_block(z), joint.by_block(weight))
    probabilities, path = map(np.concatenate, zip(*parts, strict=True))
    mean = (weight * z).sum(axis=0)
    frailty = marginal.values.sd * np.column_stack([mean, np.sqrt((weight * (z - mean) ** 2).sum(axis=0))])
    return HiddenStates((marginal.log_likelihoods() / np.bincount(unit))[unit], probabilities, path, frailty)


@np.errstate(all="ignore")
def _decoded_block(given: GivenFrailty, z: Floats, weight: Floats) -> tuple[Floats, Ints]:
    """(The probabilities, the path). Each subject's path is the best for that subject, whatever the others' are."""
    first = given.block.first_rows
    subject, used = run_numbers(first), ~(weight < _NEGLIGIBLE).all(axis=1)
    matrices = [log_matrices(given.markov(own), given.values.coefficients) for own in z[used]]
    # With these added, forward x backward is the chance of a node and a state together, given the data.
    log_shares = [
        np.log(share[subject]) - np.logaddexp.reduce(_log_joint(own, first), axis=1)
        for own, share in zip(matrices, weight[used], strict=True)
    ]

    def chances_at(rows: Bools, held: Bools) -> Floats:
        barred = np.log(held[rows, None].astype(float))
        total = np.full(held[rows].shape, -np.inf)
        for own, log_share in zip(matrices, log_shares, strict=True):
            total = np.logaddexp(total, _log_joint(own[rows] + barred, first[rows]) + log_share[rows, None])
        return np.asarray(np.exp(total - np.logaddexp.reduce(total, axis=1, keepdims=True)))

    states = len(given.block.chain.group)
    probabilities = chances_at(np.ones(len(first), bool), np.ones((len(first), states), bool))
    certain = np.where(np.isfinite(probabilities), probabilities, np.eye(states)[0])  # A failure ends its search.

    def chances_given(held: Bools) -> Floats:
        chances, rows = certain.copy(), (np.bincount(subject, ~held.all(axis=1)) > 0)[subject]
        if rows.any():
            chances[rows] = chances_at(rows, held)
        return chances

    return probabilities, likeliest_paths(chances_given, first, states)


def _log_joint(matrices: Floats, first: Bools) -> Floats:
    """[rows, states]: log P(the state at the row, and all of the subject's rows)"""
    forward, backward, _ = viterbi(matrices, first)
    return forward + backward
