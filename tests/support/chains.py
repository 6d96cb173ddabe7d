"""Random graphs of transitions, for the tests of the kernels."""

import numpy as np

from sojourn._engine.chain import new_chain
from sojourn._model.graph import Graph


def random_graph(rng):
    size = rng.integers(2, 7)
    edges = (rng.random((size, size)) < 0.45) & ~np.eye(size, dtype=bool)
    edges[0, 1] = True
    return Graph(tuple(map(str, range(size))), *map(np.ascontiguousarray, np.nonzero(edges)))


def chain_of(graph):
    return new_chain(graph.source, graph.target, np.zeros(len(graph.states), int), graph.depth)


def generator(graph, rates):
    q = np.zeros((len(graph.states),) * 2)
    q[graph.source, graph.target] = rates
    return q - np.diag(q.sum(axis=1))
