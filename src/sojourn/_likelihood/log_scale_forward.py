"""The likelihood and the hidden states on the log scale.

The fast pass loses a state once it is 1e-308 times as likely as another, which is wrong if later rows make
it the likelier. Here the kernel gives only each interval's transition matrix, and logarithms do the rest.
"""

from typing import NamedTuple

import numpy as np

from sojourn._engine.forward_pass import Tables, run, scaled_evidence
from sojourn._engine.viterbi import viterbi
from sojourn._likelihood.block import Block
from sojourn._likelihood.log_likelihood import Likelihood, split
from sojourn._types import Bools, Floats, Ints

_FAINT = 1e-200


class HiddenStates(NamedTuple):
    log_likelihood: Floats  # [subjects]
    probabilities: Floats  # [rows, states], given all of the subject's rows
    path: Ints  # [rows]


@np.errstate(all="ignore")
def hidden_states(likelihood: Likelihood, working: Floats) -> HiddenStates:
    coefficients, parts = likelihood.coefficients(working), []
    for visits, block in zip(split(likelihood.visits), likelihood.new_blocks(shared=False), strict=True):
        assert isinstance(block, Block)
        forward, backward, path = viterbi(_matrices(block, coefficients, visits.first), visits.first)
        total = np.logaddexp.reduce(forward + backward, axis=1)
        parts.append(HiddenStates(total[np.roll(visits.first, -1)], np.exp(forward + backward - total[:, None]), path))
    return HiddenStates._make(map(np.concatenate, zip(*parts, strict=True)))


def by_subject(likelihood: Likelihood, working: Floats) -> Floats:
    """Each subject's log-likelihood, by the fast pass unless that may have lost a state."""
    if not likelihood.chain_blocks:
        return likelihood.by_subject(working)
    coefficients, values = likelihood.coefficients(working), []
    for block in likelihood.chain_blocks:
        passes = block.evaluate(coefficients).passes
        possible = np.isfinite(block.log_evidence[block.plan.steps.evidence[block.row_node]])
        if not (passes.vector[block.row_node][possible] > _FAINT).all():
            return hidden_states(likelihood, working).log_likelihood
        values.append(block.by_subject(passes))
    return np.concatenate(values)


def _matrices(block: Block, coefficients: list[Floats], first: Bools) -> Floats:
    """Cut the plan after every row, and run it from each state in turn."""
    rates, log_evidence, _ = block.inputs(coefficients)
    steps, parent, states = block.plan.steps, block.plan.parent, len(block.chain.group)
    # Table rows from `extra` on are each single state, and after them no evidence at all.
    extra, rows = len(log_evidence), block.row_node
    table = np.vstack([log_evidence, np.log(np.eye(states)), np.zeros((1, states))])
    tables = Tables(rates, *scaled_evidence(table), block.masks, block.passable)
    ends_row = np.zeros(len(parent), bool)
    ends_row[rows] = True
    opens, node = np.zeros(len(parent), bool), rows[~first]
    while len(node):  # Walk back to the first step of each interval.
        reached = (parent[node] < 0) | ends_row[parent[node]]
        opens[node[reached]], node = True, parent[node[~reached]]
    matrices = np.empty((len(rows), states, states))
    for state in range(states):
        own = steps._replace(
            start=np.where(opens, extra + state, steps.start).astype(np.int32),
            evidence=np.where(ends_row, extra + states, steps.evidence).astype(np.int32),
        )
        passes = run(block.chain, block.plan._replace(steps=own, parent=np.where(opens, np.int32(-1), parent)), tables)
        log = passes.log_likelihood[rows, None] + np.log(passes.vector[rows])
        matrices[:, state] = np.where(np.isnan(log), -np.inf, log) + log_evidence[steps.evidence[rows]]
    return matrices
