"""The order in which the likelihood kernel takes its steps.

A step carries a vector of state probabilities through one piece of time, perhaps through an exact
transition, and multiplies it by evidence. Steps form sequences. Equal beginnings are merged into a forest,
whose nodes are laid out in batches that do not depend on each other, so that each batch fills the lanes.
"""

from typing import Any, NamedTuple

import numpy as np

from sojourn._engine.intern import distinct
from sojourn._engine.lanes import LANES
from sojourn._types import Bools, Floats, Ints


class Steps(NamedTuple):
    """One entry per step. Integers are rows of the kernel's tables, and -1 is none."""

    start: Ints  # The evidence that starts a new sequence; none to go on from the step before.
    span: Floats  # The length of the piece of time.
    point: Ints  # The rates during the piece: at its middle, if they vary.
    varies: Bools
    live: Ints  # The mask of states to follow; probability that leaves them is lost.
    jump: Ints  # The rates of an exact transition at the end of the piece.
    evidence: Ints
    condition: Bools  # Scale each group of states to sum to one, and forget the likelihood so far.


class Plan(NamedTuple):
    """Each run of `LANES` nodes is a batch. Idle nodes, which do nothing and have no weight, fill the gaps."""

    steps: Steps  # One entry per node.
    parent: Ints  # The node to go on from, or -1.
    inner: int  # The number of nodes that come before the leaves.


def arrange(steps: Steps, merge: bool = True) -> tuple[Plan, Ints]:
    """The plan, and the node of each step. Idle nodes start from, and observe, the first row of evidence."""
    fresh = steps.start >= 0
    index = np.arange(len(fresh))
    number, first = distinct(*steps, fresh=fresh) if merge else (index, index)
    level = (index - np.maximum.accumulate(np.where(fresh, index, 0)))[first]
    parent = np.where(fresh[first], -1, number[first - 1])
    # Leaves go last and together: their reverse pass can follow their forward pass at once.
    leaf = np.bincount(parent + 1, minlength=len(first) + 1)[1:] == 0
    level[leaf] = level.max() + 1
    order = _like_with_like(steps.span[first], steps.live[first], steps.jump[first] >= 0, steps.varies[first], level)
    sizes = np.bincount(level)
    gaps = np.append(0, np.cumsum(-sizes % LANES))
    place = np.empty_like(order)
    place[order] = np.arange(len(order)) + gaps[level[order]]

    def in_batches(column: Any, idle: float) -> Any:
        result = np.full(len(order) + gaps[-1], idle, np.int32 if column.dtype.kind == "i" else column.dtype)
        result[place] = column
        return result

    idle = {"start": 0, "span": 0, "varies": False, "live": 0, "evidence": 0, "condition": False}
    nodes = Steps._make(in_batches(column[first], idle.get(name, -1)) for name, column in steps._asdict().items())
    inner = int(sizes[:-1].sum() + gaps[-2])
    return Plan(nodes, in_batches(np.where(parent < 0, -1, place[parent]), -1), inner), place[number]


def _like_with_like(span: Floats, live: Ints, jumps: Bools, varies: Bools, level: Ints) -> Ints:
    """An order by level, in which steps that need like work are neighbours. Keys of 16 bits sort fastest."""
    length = span * (15.9 / max(span.max(), 1e-300))
    work = (span > 0) * 2.0**15 + varies * 2.0**14 + jumps * 2.0**13 + live % 2**9 * 2**4 + length
    order = np.argsort(work.astype(np.uint16), kind="stable")
    return order[np.argsort(level[order].astype(np.min_scalar_type(level.max())), kind="stable")]
