"""Strands that are alike in shape, with the points at which their rates are needed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sojourn._engine.intern import distinct
from sojourn._engine.renewal_system import Network
from sojourn._kinds.continuous.stays.network import Strands
from sojourn._kinds.continuous.stays.quadrature import Quadrature
from sojourn._model.graph import Graph
from sojourn._types import Floats, Ints

_POINTS_AT_ONCE = 40_000  # So that the work stays in the cache.
_ROUNDING = 1e-9


class Bundle(NamedTuple):
    """Strands in one state, each cut at as many breaks in its stay."""

    strand: Ints
    piece: Ints
    moves: Ints  # The ways out.
    length: Floats  # [parts, strands]
    fresh: bool  # Each stay begins with its strand.
    first_node: Ints | None  # [ways out, strands]: the strand that each leads to first, or -1. None if none leads on.
    # [matrices, parts x points, nodes], and that of each strand. None where the points are the nodes.
    shares: tuple[Floats, Ints] | None


class Points(NamedTuple):
    """[parts, points, strands]"""

    stay: Floats
    left: Floats  # The time to the end of the piece.


class JumpBundle(NamedTuple):
    """Strands in one state, whose pieces end in an exact transition."""

    strand: Ints
    piece: Ints
    moves: Ints
    stay: Floats  # Just before it.
    last_node_of: Floats | None  # None unless all are last nodes.


def bundles(
    graph: Graph, breaks: list[Floats], rule: Quadrature, net: Network, strands: Strands, span: Floats
) -> Iterator[tuple[Bundle, Points]]:
    for state in np.unique(graph.source):
        moves = np.flatnonzero(graph.source == state)
        chosen = np.flatnonzero((strands.state == state) & (strands.length > 0))
        stay, length, piece = strands.stay[chosen], strands.length[chosen], strands.piece[chosen]
        low = np.searchsorted(breaks[state], stay + _ROUNDING * length, side="right")
        cuts = np.maximum(np.searchsorted(breaks[state], stay + (1 - _ROUNDING) * length) - low, 0)
        leads_on = np.asarray(net.flows[:, moves].any(axis=1))[piece]
        kind, examples = distinct(cuts, stay == 0, leads_on, leads_on & (strands.node[chosen] < 0))
        for number, example in enumerate(examples):
            alike = np.flatnonzero(kind == number)
            for own in np.array_split(alike, 1 + len(alike) * len(rule) * (cuts[example] + 1) // _POINTS_AT_ONCE):
                inner = breaks[state][low[own] + np.arange(cuts[example])[:, None]] - stay[own]
                edges = np.vstack([np.zeros(len(own)), inner, length[own]])
                lengths = np.diff(edges, axis=0)
                points = Points(
                    stay=(stay[own] + edges[:-1])[:, None] + lengths[:, None] * rule.nodes[:, None],
                    left=(length[own] - edges[1:])[:, None] + lengths[:, None] * rule.nodes[::-1, None],
                )
                first_node = shares = None
                if leads_on[example]:
                    nodes = (net.first + net.earlier)[piece[own], graph.target[moves, None]]
                    first_node = np.where(net.flows[piece[own], moves[:, None]], nodes, -1)
                    shares = _shares(rule, points.left / span[piece[own]], strands.node[chosen[own]])
                fresh = bool(stay[example] == 0)
                yield Bundle(chosen[own], piece[own], moves, lengths, fresh, first_node, shares), points


def _shares(rule: Quadrature, left: Floats, node: Ints) -> tuple[Floats, Ints] | None:
    if len(left) > 1:
        return np.ascontiguousarray(rule.shares(left.reshape(-1, len(node)).T)), np.arange(len(node))
    return None if node[0] < 0 else (rule.onward_shares, node)


def jump_bundles(graph: Graph, net: Network, strands: Strands) -> Iterator[JumpBundle]:
    for state in np.unique(graph.source):
        for last in (False, True):
            own = np.flatnonzero(
                (strands.state == state) & net.jumps[strands.piece] & ((strands.last_node_of > 0) == last)
            )
            if len(own):
                stay = (strands.stay[own] + strands.length[own]) * (1 - _ROUNDING)
                moves = np.flatnonzero(graph.source == state)
                yield JumpBundle(own, strands.piece[own], moves, stay, strands.last_node_of[own] if last else None)
