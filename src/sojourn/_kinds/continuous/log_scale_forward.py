"""The log-scale forward pass, and with it the forward-backward and Viterbi algorithms.

The fast pass loses a state once it is 1e-308 times as likely as another, which is wrong if later rows make
it the likelier. Here the kernel gives only each interval's transition matrix, and logarithms do the rest.
"""

import numpy as np

from sojourn._data.visits import Visits
from sojourn._engine.forward_pass import Passes, run, scaled_evidence
from sojourn._engine.viterbi import viterbi
from sojourn._kinds.continuous.chain_block import ChainBlock, chain_blocks
from sojourn._likelihood.block import Block
from sojourn._likelihood.log_likelihood import HiddenStates, Likelihood
from sojourn._types import Floats

_FAINT = 1e-200


def forward_backward(likelihood: Likelihood, working: Floats) -> HiddenStates:
    coefficients = likelihood.coefficients(working)

    def one(block: Block, _: Visits) -> HiddenStates:
        assert isinstance(block, ChainBlock)
        return block_hidden_states(block, coefficients)

    parts = [own[:3] for own in likelihood.over_new_blocks(one, shared=False)]
    return HiddenStates(*map(np.concatenate, zip(*parts, strict=True)))


@np.errstate(all="ignore")
def block_hidden_states(block: ChainBlock, coefficients: list[Floats]) -> HiddenStates:
    """Work must not be shared."""
    first = block.first_rows
    forward, backward, path = viterbi(log_matrices(block, coefficients), first)
    # At every row, the sum over states of forward x backward is the subject's likelihood.
    total = np.logaddexp.reduce(forward + backward, axis=1)
    return HiddenStates(total[np.roll(first, -1)], np.exp(forward + backward - total[:, None]), path)


def may_have_lost_a_state(block: ChainBlock, passes: Passes) -> bool:
    possible = np.isfinite(block.log_evidence[block.plan.steps.evidence[block.row_node]])
    return not (passes.vector[block.row_node][possible] > _FAINT).all()


def block_log_likelihoods(block: ChainBlock, coefficients: list[Floats]) -> Floats:
    """As `subject_log_likelihoods`. Work must not be shared."""
    passes = block.evaluate(coefficients).passes
    if may_have_lost_a_state(block, passes):
        return block_hidden_states(block, coefficients).log_likelihood
    return block.by_subject(passes)


def subject_log_likelihoods(likelihood: Likelihood, working: Floats) -> Floats:
    """By the fast pass, unless that may have lost a state."""
    coefficients = likelihood.coefficients(working)
    values = []
    for block in chain_blocks(likelihood.blocks):
        passes = block.evaluate(coefficients).passes
        if may_have_lost_a_state(block, passes):
            return forward_backward(likelihood, working).log_likelihood
        values.append(block.by_subject(passes))
    return np.concatenate(values)


def filtered_last_state(likelihood: Likelihood, draws: Floats) -> Floats:
    """[draws, states], for one subject. The first draw, and any that the fast pass may spoil, take logarithms."""
    (block,) = chain_blocks(likelihood.blocks)
    shares = [forward_backward(likelihood, draws[0]).probabilities[-1]]
    for working in draws[1:]:
        vector = block.evaluate(likelihood.coefficients(working)).passes.vector[block.row_node]
        lost = not np.isfinite(vector).all() or ((vector > 0) & (vector < _FAINT)).any()
        shares.append(forward_backward(likelihood, working).probabilities[-1] if lost else vector[-1])
    return np.array(shares)


def log_matrices(block: ChainBlock, coefficients: list[Floats]) -> Floats:
    """[rows, from, to]: cut the plan after every row, and run it from each state in turn."""
    log_evidence, _ = block.log_evidence_at(coefficients)
    steps = block.plan.steps
    parent = block.plan.parent
    rows = block.row_node
    states = len(block.chain.group)
    # The table gains a row for each single state, and after them one with no evidence at all.
    single_state = len(log_evidence) + np.arange(states)
    no_evidence = len(log_evidence) + states
    table = np.vstack([log_evidence, np.log(np.eye(states)), np.zeros((1, states))])
    tables = block.tables(coefficients, scaled_evidence(table))

    ends_row = np.zeros(len(parent), bool)
    ends_row[rows] = True
    opens = np.zeros(len(parent), bool)
    node = rows[~block.first_rows]
    while len(node):  # Walk back to the first step of each interval.
        reached = (parent[node] < 0) | ends_row[parent[node]]
        opens[node[reached]] = True
        node = parent[node[~reached]]

    matrices = np.empty((len(rows), states, states))
    for state in range(states):
        own = steps._replace(
            start=np.where(opens, single_state[state], steps.start).astype(np.int32),
            evidence=np.where(ends_row, no_evidence, steps.evidence).astype(np.int32),
        )
        passes = run(block.chain, block.plan._replace(steps=own, parent=np.where(opens, np.int32(-1), parent)), tables)
        log = passes.log_likelihood[rows, None] + np.log(passes.vector[rows])
        matrices[:, state] = np.where(np.isnan(log), -np.inf, log) + log_evidence[steps.evidence[rows]]
    return matrices
