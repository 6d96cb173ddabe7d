"""Laying out the strands of some pieces of time."""

from typing import NamedTuple

import numpy as np

from sojourn._engine.renewal_system import Network
from sojourn._indexing import ragged_range
from sojourn._kinds.continuous.stays.quadrature import Quadrature
from sojourn._limits import require_memory
from sojourn._model.graph import Graph
from sojourn._types import Bools, Floats, Ints

TOO_MANY_POINTS = (
    "With stay(), the work grows as the square of each subject's visits, breaks and steps. Use fewer of those, or "
    "fewer subjects."
)
_BYTES_A_POINT = 60


class Course(NamedTuple):
    """Pieces of time, in order of subject. Each subject's first has no length."""

    opens: Bools
    span: Floats
    live: Bools  # [pieces, states]: those that are followed.
    passable: Bools  # [pieces, transitions]
    allowed: Bools  # [pieces, states]: at the end.
    renews: Bools  # [pieces, states]: whoever is there at the end has just entered.
    jumps: Bools
    condition: Ints


class Openings(NamedTuple):
    """The strands with which subjects start, in order of subject and state."""

    subject: Ints
    state: Ints
    stay: Floats
    share: Floats
    lead_in: Bools  # The share is to be multiplied by the chance of staying so long.


class Strands(NamedTuple):
    piece: Ints
    state: Ints
    node: Ints  # Its number among its piece's, or -1 if it began earlier.
    stay: Floats  # When it begins. In a state without stay() this means nothing.
    length: Floats
    share: Floats
    last_node_of: Floats  # The span of the piece whose last node it is, if no time has passed since. Otherwise 0.


def lay_out_network(
    graph: Graph, remembers: Bools, rule: Quadrature, course: Course, openings: Openings
) -> tuple[Network, Strands]:
    """Only the states that `remembers` keep their strands apart from one piece to the next."""
    opens, span, live = course.opens, course.span, course.live
    flows = course.passable & live[:, graph.source] & live[:, graph.target] & (span > 0)[:, None]
    entered = len(rule) * (flows @ np.eye(len(remembers), dtype=bool)[graph.target])

    there = course.allowed & (live | course.renews)
    arrives = np.roll(there, 1, axis=0) & live & ~opens[:, None]
    keeps = arrives & remembers & ~np.roll(course.renews, 1, axis=0)
    started = (arrives & ~keeps).astype(np.int64)  # The strands that start with each piece.
    np.add.at(started, (np.flatnonzero(opens)[openings.subject], openings.state), 1)

    # Number each state's times of entry in order. A piece has those since its strands were last started afresh.
    born = started + entered
    before = np.cumsum(born, axis=0) - born
    oldest = np.maximum.accumulate(np.where(keeps, 0, before), axis=0)
    earlier = before - oldest + started
    sizes = (earlier + entered).ravel()
    require_memory(float(sizes.sum()) * len(rule) * _BYTES_A_POINT, "This model", TOO_MANY_POINTS)
    first = (np.cumsum(sizes) - sizes).reshape(born.shape)
    slot = np.array([np.count_nonzero(graph.source[:move] == source) for move, source in enumerate(graph.source)])
    arrays = opens, course.jumps, course.condition.astype(np.int64), first, earlier, entered, keeps, flows, slot
    network = Network._make(map(np.ascontiguousarray, arrays))

    cell, number = ragged_range(sizes)
    piece, state = np.divmod(cell, len(remembers))
    node = np.maximum(number - earlier.ravel()[cell], -1)
    is_born = number >= (earlier - started).ravel()[cell]
    births = np.flatnonzero(is_born)
    births = births[np.argsort(state[births], kind="stable")]
    totals = born.sum(axis=0)
    birth = births[(np.cumsum(totals) - totals)[state] + oldest.ravel()[cell] + number]  # Its first strand.

    # A stay is counted from the end of the piece in which it began, so that a very short one keeps its digits.
    opening = opens[piece]
    length = span[piece] * np.where(node < 0, 1.0, rule.nodes[::-1][node])
    at_birth, share = np.zeros(len(piece)), np.ones(len(piece))
    at_birth[opening], share[opening] = openings.stay, openings.share
    end = np.cumsum(span)
    begin = np.append(0.0, end[:-1])
    born_in = piece[birth]
    since = begin[piece] - np.where(node[birth] < 0, begin[born_in], end[born_in])
    stay = np.where(node < 0, since + np.where(node[birth] < 0, at_birth[birth], length[birth]), 0.0)
    lead_in = np.flatnonzero(opening)[openings.lead_in]
    length[lead_in], stay[lead_in] = stay[lead_in], 0.0
    last_node_of = np.where((node[birth] == len(rule) - 1) & (end[piece] == end[born_in]), span[born_in], 0.0)
    return network, Strands(piece, state, node, stay, length, share, last_node_of)
