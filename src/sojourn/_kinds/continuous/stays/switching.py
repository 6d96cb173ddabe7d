"""Carrying people through layers, where a switch must not end their stay.

Switches are made at the edges of the pieces, half a piece's worth at each (Strang's splitting). The error falls as the
square of the pieces' length, which `extrapolated` takes away. Those whom a move sends to another layer go there at the
moment of the move.
"""

import numpy as np
from scipy.linalg import expm

from sojourn._engine.chain import Chain
from sojourn._engine.flows import Flows
from sojourn._engine.renewal import Chances, Renewal, forward_through
from sojourn._engine.renewal_system import Network
from sojourn._indexing import ragged_range
from sojourn._predict.layers import Layers
from sojourn._types import Floats, Ints


def strands_before(net: Network, piece: int) -> tuple[Ints, Ints]:
    """(The strands with which a piece begins, their states)"""
    state, number = ragged_range(net.earlier[piece])
    return net.first[piece, state] + number, state


def half_switches(layers: Layers, elapsed: Floats, span: Floats) -> list[Floats]:
    """For each piece, [from, to, states, draws]: the chances of switching over half of it."""
    stretch = np.searchsorted(layers.breaks, elapsed + span / 2)
    found: dict[tuple[int, str], Floats] = {}
    for time, length, number in zip(elapsed, span, stretch, strict=True):
        if (number, f"{length:.10g}") not in found:
            rates = layers.switch_rates(time + length / 2).swapaxes(0, 1)
            rates = layers.at_home(rates.swapaxes(1, 2)).transpose(1, 3, 2, 0)  # [states, draws, from, to]
            generator = rates - np.eye(layers.count) * rates.sum(axis=3, keepdims=True)
            distinct, place = np.unique(generator.reshape(-1, *generator.shape[2:]), axis=0, return_inverse=True)
            chances = expm(distinct * length / 2)[place].reshape(generator.shape)
            found[number, f"{length:.10g}"] = chances.transpose(2, 3, 0, 1)
    return [found[number, f"{length:.10g}"] for number, length in zip(stretch, span, strict=True)]


def through_layers(
    chain: Chain, net: Network, layers: Layers, chances: list[Chances], out: list[Renewal], halves: list[Floats]
) -> Floats:
    """The occupancy [pieces, layers, states, draws] at the end of each of the last pieces, one for each of `halves`.

    Each layer has its `chances`, under which nobody leaves a state that sends them to another layer. Its `out` begins
    with everyone's masses, and is left with its own flux, and with the vector from which each piece set out.
    """
    pieces = range(len(net.opens) - len(halves), len(net.opens))
    sent = layers.home != np.arange(layers.count)[:, None]
    strands, state = strands_before(net, pieces.start)
    mass = layers.start[:, state] * out[0].mass[:, strands].T
    vector, recorded = layers.start * out[0].vector[:, pieces.start - 1].T, []
    for piece, half in zip(pieces, halves, strict=True):
        mass, vector = _switched(mass, half[:, :, state]), _switched(vector, half)
        entered_state, node = ragged_range(net.entered[piece])
        entered = (net.first + net.earlier)[piece, entered_state] + node
        arriving = np.zeros((layers.count, len(entered), vector.shape[2]))
        for layer in np.argsort(~sent.any(axis=1), kind="stable"):  # Those that send people on come first.
            own, goes = out[layer], sent[layer, entered_state]
            own.mass[:, strands], own.mass[:, entered] = mass[layer].T, arriving[layer].T
            own.vector[:, piece - 1] = vector[layer].T
            forward_through(chain, net, chances[layer], own, range(piece, piece + 1), inflow=True)
            arriving[layers.home[layer, entered_state[goes]], goes] += own.mass[:, entered[goes]].T
        vector = _switched(np.array([own.vector[:, piece].T for own in out]) * ~sent[:, :, None], half)
        recorded.append(vector)
        if piece + 1 < pieces.stop:
            strands, state = strands_before(net, piece + 1)
            mass = np.array([own.mass[:, strands].T for own in out]) * ~sent[:, state, None]
            mass = _switched(mass, half[:, :, state])
    return np.array(recorded)


def _switched(held: Floats, chances: Floats) -> Floats:
    return np.asarray(np.einsum("ind,ijnd->jnd", held, chances))


def extrapolated(coarse: Flows, fine: Flows) -> Flows:
    """Richardson's, from pieces and from their halves."""
    return Flows._make(((4 * halved - whole) / 3).clip(0) for whole, halved in zip(coarse, fine, strict=True))
