"""A Markov chain whose states are a model's states in each layer."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sojourn._engine.chain import Chain, new_chain
from sojourn._engine.flows import Flows
from sojourn._model.graph import Graph
from sojourn._predict.layers import Layers
from sojourn._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class LayeredChain:
    """Its states are numbered by layer, then by state. Its transitions are the model's moves, then the switches."""

    graph: Graph
    chain: Chain
    moves: tuple[Ints, ...]  # The transition and the layer of each.
    switches: tuple[Ints, ...]  # From, to and the state of each.

    @classmethod
    def of(cls, graph: Graph, layers: Layers) -> Self:
        states = np.arange(len(graph.states))
        node = layers.home * len(states) + states
        lived_in = layers.home == np.arange(layers.count)[:, None]
        move, layer = np.nonzero(lived_in[:, graph.source].T)
        possible = np.zeros((layers.count, *lived_in.shape), bool)
        for own in layers.switches:
            possible |= own.rates.any(axis=3)
        first, second, state = np.nonzero(possible & lived_in[:, None])
        source = np.append(node[layer, graph.source[move]], node[first, state])
        target = np.append(node[layer, graph.target[move]], node[second, state])
        depth = Graph(("",) * node.size, source, target).depth
        chain = new_chain(source, target, np.zeros(node.size, np.int64), depth)
        return cls(graph, chain, (move, layer), (first, second, state))

    @np.errstate(divide="ignore")
    def log_rates(self, plain: Floats, layers: Layers, elapsed: Floats) -> Floats:
        """[times, its transitions, profiles x draws], from the model's [times, transitions, profiles, draws]."""
        move, layer = self.moves
        factors = layers.factors(elapsed, len(self.graph.source))[:, move, layer]
        stretch = np.searchsorted(layers.breaks, elapsed, side="right")  # Switches are steady between breaks.
        _, examples, stretch = np.unique(stretch, return_index=True, return_inverse=True)
        switching = np.log([layers.switch_rates(time)[self.switches] for time in elapsed[examples]])[stretch]
        switching = np.broadcast_to(switching[:, :, None], (*switching.shape[:2], *plain.shape[2:]))
        both = np.concatenate([plain[:, move] + np.log(factors)[:, :, None], switching], axis=1)
        return both.reshape(*both.shape[:2], -1)

    def by_layer(self, flows: Flows) -> list[Flows]:
        """In the model's own states and transitions. A move counts in the layer that it is made from."""
        (ends, nodes, items), states = flows.occupancy.shape, len(self.graph.states)
        occupancy, time = (own.reshape(ends, -1, states, items) for own in (flows.occupancy, flows.time))
        moves = np.zeros((ends, len(self.graph.source), nodes // states, items))
        moves[:, self.moves[0], self.moves[1]] = flows.moves[:, : len(self.moves[0])]
        return [Flows(occupancy[:, own], time[:, own], moves[:, :, own]) for own in range(nodes // states)]
