"""What one person's rows say of their frailty and their present state together."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn._kinds.continuous.frailty.integral import Integral
from sojourn._kinds.continuous.frailty.marginal import Marginal
from sojourn._kinds.continuous.frailty.quadrature import Nodes, integrate
from sojourn._kinds.continuous.log_scale_forward import block_hidden_states, may_have_lost_a_state
from sojourn._types import Floats

COPIES = 32  # Of the person, so that one pass of the kernel takes so many values of z.


class Posterior(NamedTuple):
    z: Floats  # [nodes]
    chances: Floats  # [nodes, states], which sum to 1


class OfCopies(Integral):
    """One block, whose subjects are copies of one person, and so all have the same nodes."""

    def batches(self, z: Floats) -> Floats:
        """[batches, copies]: some values, with the last repeated to fill."""
        return np.pad(z, (0, -len(z) % COPIES), "edge").reshape(-1, COPIES)

    def log_likelihoods(self, z: Floats) -> Floats:
        return np.concatenate(list(map(self.given[0].log_likelihoods, self.batches(z[:, 0]))))[: len(z), None]

    @cached_property
    def nodes(self) -> Nodes:
        one = integrate(self.log_likelihoods, np.array([self.values.sd]), self.values.fineness, COPIES, for_means=True)
        return Nodes._make(own.repeat(COPIES, axis=-1) for own in one)


@np.errstate(all="ignore")
def posterior_of(marginal: Marginal) -> Posterior:
    """From a marginal likelihood of `COPIES` of the person."""
    joint = replace(marginal, integral=OfCopies).joint
    assert isinstance(joint, OfCopies)
    (given,), values = joint.given, marginal.values
    z, weight, last = joint.nodes.z[:, 0], joint.nodes.weight[:, :1], np.roll(given.block.first_rows, -1)
    states = []
    for own in joint.batches(z):
        if values.log_scale:
            states.append(block_hidden_states(given.markov(own), values.coefficients).probabilities[last])
            continue
        passes = given.passes(own)
        if may_have_lost_a_state(given.block, passes):
            return posterior_of(replace(marginal, values=values._replace(log_scale=True)))
        states.append(passes.vector[given.block.row_node[last]])
    kept = weight[:, 0] != 0
    return Posterior(z[kept], (weight * np.vstack(states)[: len(z)])[kept])
