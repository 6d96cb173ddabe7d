"""The stay so far, for each state that a subject may start in."""

import numpy as np
from numpy.polynomial import legendre

from sojourn._indexing import ragged_range, run_ends
from sojourn._kinds.continuous.stays.network import Openings
from sojourn._kinds.continuous.stays.quadrature import quadrature
from sojourn._types import Bools, Floats, Ints

_LONG_STAY_NODES = 4  # Times as many as in a piece.


def known_openings(states: Bools, stay: Floats) -> Openings:
    """Subjects start in some `states` [subjects, states], in any of which they have had their `stay`."""
    subject, state = np.nonzero(states)
    return Openings(subject, state, stay[subject], np.ones(len(state)), np.zeros(len(state), bool))


def steady_openings(
    states: Bools, remembers: Bools, breaks: list[Floats], rows: tuple[Ints, Floats], nodes: int, scale: float
) -> Openings:
    """Under a steady inflow, the density of the stay so far is proportional to the chance of staying so long.

    What follows jumps or bends where a break falls on a row, so the stays are cut there. `rows` are each one's subject
    and time since the start. Beyond the last cut the nodes spread out without end, half of them within the `scale`.
    """
    parts = [known_openings(states & ~remembers, np.zeros(len(states)))]
    rule, (x, weights) = quadrature(nodes), legendre.leggauss(_LONG_STAY_NODES * nodes)
    long_stays = scale * ((1 + x) / (1 - x)) ** 2
    long_weights = weights * long_stays * 4 / (1 - x**2)
    for state in np.flatnonzero(remembers & states.any(axis=0)):
        who = np.flatnonzero(states[:, state])
        subject, cut = np.repeat(rows[0], len(breaks[state])), (breaks[state] - rows[1][:, None]).ravel()
        inside = states[subject, state] & (cut > 0)
        subject, low = np.unique([np.append(who, subject[inside]), np.append(0.0 * who, cut[inside])], axis=1)
        last = run_ends(subject.astype(int))
        width = np.roll(low, -1) - low
        cell, number = ragged_range(np.where(last, len(x), nodes))
        within = np.minimum(number, nodes - 1)
        stay = low[cell] + np.where(last[cell], long_stays[number], width[cell] * rule.nodes[within])
        share = np.where(last[cell], long_weights[number], width[cell] * rule.weights[within])
        parts.append(
            Openings(subject[cell].astype(int), np.full(len(cell), state), stay, share, np.ones(len(cell), bool))
        )
    joined = Openings._make(map(np.concatenate, zip(*parts, strict=True)))
    order = np.lexsort((joined.state, joined.subject))
    return Openings._make(own[order] for own in joined)
