"""The stay so far, for each state that a subject may start in."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.polynomial import legendre

from sojourn._indexing import ragged_range, run_ends
from sojourn._kinds.continuous.stays.network import Openings
from sojourn._kinds.continuous.stays.quadrature import quadrature
from sojourn._kinds.continuous.stays.stretches import Stretches
from sojourn._likelihood.structure import Structure
from sojourn._model.spec import Model, graph_of, time_scale_of
from sojourn._model.stays import stay_states
from sojourn._types import Bools, Floats, Ints

LONGEST_STAY = 1000.0  # In years. A rate that falls fast enough would give an endless inflow no distribution.
_EMPTIED = 12.0  # A cumulative hazard by then.
_LONG_STAY_NODES = 4  # Times as many as in a piece.


def known_openings(states: Bools, stay: Floats) -> Openings:
    """Subjects start in some `states` [subjects, states], in any of which they have had their `stay`."""
    subject, state = np.nonzero(states)
    return Openings(subject, state, stay[subject], np.ones(len(state)), np.zeros(len(state), bool))


def steady_openings(
    states: Bools,
    model: Model,
    breaks: list[Floats],
    rows: tuple[Ints, Floats],
    fineness: tuple[int, int],
    scale: float,
) -> Openings:
    """Under a steady inflow, the density of the stay so far is proportional to the chance of staying so long.

    What follows jumps or bends where a break falls on a row, so the stays are cut there. `rows` are each one's subject
    and time since the start. Beyond the last cut the nodes spread out, half of them within the `scale`. The
    `fineness` is the nodes in a piece, and the parts that each piece is cut into.
    """
    remembers, longest = stay_states(model), LONGEST_STAY * time_scale_of(model).per_year
    parts, nodes = [known_openings(states & ~remembers, np.zeros(len(states)))], math.prod(fineness)
    rule, (x, weights) = quadrature(nodes), legendre.leggauss(_LONG_STAY_NODES * nodes)
    for state in np.flatnonzero(remembers & states.any(axis=0)):
        who = np.flatnonzero(states[:, state])
        subject, cut = np.repeat(rows[0], len(breaks[state])), (breaks[state] - rows[1][:, None]).ravel()
        inside = states[subject, state] & (cut > 0)
        subject, low = np.unique([np.append(who, subject[inside]), np.append(0.0 * who, cut[inside])], axis=1)
        last = run_ends(subject.astype(int))
        width = np.roll(low, -1) - low
        cell, number = ragged_range(np.where(last, len(x), nodes))
        within = np.minimum(number, nodes - 1)
        # A long stay is low + scale (y / (1 - y))^2, where y runs from 0 to the value at the longest.
        top = 1 / (1 + np.sqrt(scale / np.maximum(longest - low[cell], low[cell])))
        y = top * (1 + x[number]) / 2
        stay = low[cell] + np.where(last[cell], scale * (y / (1 - y)) ** 2, width[cell] * rule.nodes[within])
        share = np.where(
            last[cell], top * weights[number] * scale * y / (1 - y) ** 3, width[cell] * rule.weights[within]
        )
        parts.append(
            Openings(subject[cell].astype(int), np.full(len(cell), state), stay, share, np.ones(len(cell), bool))
        )
    joined = Openings._make(map(np.concatenate, zip(*parts, strict=True)))
    order = np.lexsort((joined.state, joined.subject))
    return Openings._make(own[order] for own in joined)


def endless_inflow(structure: Structure, parameters: Floats, people: pd.DataFrame, states: Bools) -> list[str]:
    """A caution if some of the `people`, in `states` [people, states], would stay so long that the limit matters."""
    model, scale = structure.model, time_scale_of(structure.model)
    who, state = np.nonzero(states & stay_states(model))
    if not len(who):
        return []
    frame, hazard = people.take(who), np.zeros(len(who))
    coefficients, time = structure.rates.coefficients(parameters), frame[scale.column].to_numpy()
    for low, high in pairwise(LONGEST_STAY * scale.per_year * np.append(0, 0.25 ** np.arange(6)[::-1])):
        ahead = Stretches(structure, coefficients, frame, state, np.full(len(who), low), time, np.zeros(len(who)))
        hazard += ahead.hazards(np.arange(len(who)), np.full(len(who), high - low))[0].sum(axis=1)
    endless = np.isin(np.arange(len(model.states)), state[hazard < _EMPTIED])
    caution = (
        f"The rates out of {graph_of(model).describe(endless)} are so low after a long stay that some people hardly "
        f"ever leave. A steady inflow is then dominated by them, and is cut off at {LONGEST_STAY:,.0f} years, on which "
        "the result depends. Give the stay so far or an origin, or use a rate that does not fall to 0 so fast."
    )
    return [caution] * bool(endless.any())
