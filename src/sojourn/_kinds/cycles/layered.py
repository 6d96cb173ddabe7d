"""One cycle for people in layers."""

import numpy as np

from sojourn._model.graph import Graph
from sojourn._predict.layers import Layers
from sojourn._types import Bools, Floats


def with_hazard_ratios(graph: Graph, first: Bools, plain: Floats, ratios: Floats) -> Floats:
    """[transitions, layers, profiles, draws], from probabilities [transitions, profiles, draws] and ratios.

    Each move, taken alone, has 1 - (1 - p)^ratio in place of p. Where some come `first`, as death may, p is the chance
    among those who are left.
    """
    before = (graph.source[:, None] == graph.source) & first & ~first[:, None]
    among_left = (plain / (1 - np.tensordot(before, plain, 1)).clip(1e-300)).clip(0, 1)
    treated = 1 - (1 - among_left[:, None]) ** ratios[:, :, None]
    return np.asarray(treated * (1 - np.tensordot(before, treated, 1)))


def one_cycle_in_layers(
    graph: Graph, layers: Layers, occupancy: Floats, probabilities: Floats, switches: Floats
) -> tuple[Floats, Floats]:
    """(Those who make each move, the occupancy after that). Arrays are [states or transitions, layers, ...].

    Moves and switches are independent, and both depend on the state and the layer at the start of the cycle.
    """
    moved = occupancy[graph.source] * probabilities
    staying = (occupancy - np.tensordot(np.eye(len(occupancy))[graph.source].T, moved, 1)).clip(0)
    after = np.einsum("sipd,ijsd->jspd", staying, switches)
    for source, target, own in zip(graph.source, graph.target, moved, strict=True):
        after[:, target] += np.einsum("ipd,ijd->jpd", own, switches[:, :, source])
    return moved, layers.at_home(after).swapaxes(0, 1)
