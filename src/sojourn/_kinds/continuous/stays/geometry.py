"""All that the renewal equations need to know of some subjects, apart from their covariates."""

from typing import NamedTuple, Self

import numpy as np

from sojourn._engine.renewal_system import Network
from sojourn._kinds.continuous.stays.bundles import Bundle, JumpBundle, Points, bundles, jump_bundles
from sojourn._kinds.continuous.stays.network import Course, Openings, lay_out_network
from sojourn._kinds.continuous.stays.quadrature import Quadrature, quadrature
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Pieces
from sojourn._model.spec import graph_of
from sojourn._model.stays import stay_breaks, stay_states
from sojourn._types import Floats, Ints

_GOLDEN, _SILVER = (5**0.5 - 1) / 2, 2**0.5 - 1  # Their multiples spread evenly over the fractions.


class Anchors(NamedTuple):
    """The moments at which the rates' whole design is taken: one in each piece, and one for each exact transition.

    Elsewhere only its changes are. They are scattered in time and in stay, so that they show all that a term does.
    """

    piece: Ints
    time: Floats
    stay: Floats
    of_piece: Ints  # Or -1.
    of_jump: Ints


class Geometry(NamedTuple):
    rule: Quadrature
    net: Network
    pieces: Pieces
    share: Floats  # [strands]
    state: Ints
    stay_at_end: Floats
    bundles: list[tuple[Bundle, Points]]
    jumps: list[JumpBundle]
    anchors: Anchors

    @classmethod
    def of(
        cls, structure: Structure, nodes: int, course: Course, openings: Openings, pieces: Pieces, jump_time: Floats
    ) -> Self:
        model, rule = structure.model, quadrature(nodes)
        graph, remembers = graph_of(model), stay_states(model)
        net, strands = lay_out_network(graph, remembers, rule, course, openings)
        stay_at_end = strands.stay + strands.length

        timed = np.flatnonzero(np.bincount(strands.piece, strands.length, len(pieces.span)) > 0)
        piece = np.append(timed, np.flatnonzero(course.jumps))
        of_piece, of_jump = np.full((2, len(pieces.span)), -1)
        of_piece[timed], of_jump[course.jumps] = np.arange(len(timed)), np.arange(len(timed), len(piece))
        turn = np.arange(1, len(piece) + 1)
        time = pieces.time[timed] + (turn[: len(timed)] * _SILVER % 1 - 0.5) * (pieces.span * pieces.varies)[timed]
        steady = np.isin(strands.state, openings.state[openings.lead_in])
        stays = stay_at_end[remembers[strands.state] & (stay_at_end > 0) & ~steady & (strands.node < 0)]
        if len(stays) < 50:
            stays = np.append(stays, pieces.span[pieces.span > 0])
        typical = np.sort(stays)[(turn * _SILVER**2 % 1 * len(stays)).astype(int)] if len(stays) else 1.0
        stay = typical * (0.02 + 0.98 * (turn * _GOLDEN % 1))
        anchors = Anchors(piece, np.append(time, jump_time[course.jumps]), stay, of_piece, of_jump)

        along = list(bundles(graph, stay_breaks(model, structure.encoding), rule, net, strands, course.span))
        jumps = list(jump_bundles(graph, net, strands))
        return cls(rule, net, pieces, strands.share, strands.state, stay_at_end, along, jumps, anchors)

    @property
    def points(self) -> int:
        return sum(points.stay.size for _, points in self.bundles)

    def times(self, bundle: Bundle, points: Points) -> Floats:
        """When to take the rates at some points."""
        own = self.pieces.take(bundle.piece)
        return np.asarray(own.time + (own.span / 2 - points.left) * own.varies)
