"""Sharing the exits along strands among the nodes of their pieces."""

from sojourn._engine.compile import kernel
from sojourn._types import Floats, Ints


@kernel
def share_out(exits: Floats, matrices: Floats, matrix: Ints, strand: Ints, transfer: Floats) -> None:
    """From exits [items, slots, points, strands] to nodes, by each strand's matrix [points, nodes]."""
    for item in range(exits.shape[0]):
        for own in range(len(strand)):
            shares = matrices[matrix[own]]
            for slot in range(exits.shape[1]):
                result = transfer[item, strand[own], slot]
                for point in range(exits.shape[2]):
                    mass = exits[item, slot, point, own]
                    for node in range(len(result)):
                        result[node] += mass * shares[point, node]


@kernel
def gather_back(worth: Floats, first_node: Ints, matrices: Floats, matrix: Ints, by_exit: Floats) -> None:
    """The transpose of `share_out`, from the worth of the nodes that start at `first_node` [slots, strands] or -1."""
    for slot in range(by_exit.shape[0]):
        for own in range(by_exit.shape[2]):
            shares, first = matrices[matrix[own]], first_node[slot, own]
            for point in range(len(shares) if first >= 0 else 0):
                total = 0.0
                for node in range(shares.shape[1]):
                    total += worth[first + node] * shares[point, node]
                by_exit[slot, point, own] = total
