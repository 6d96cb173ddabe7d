"""The graph of transitions, and the constants of the series that every kernel sums."""

import math
from typing import NamedTuple

import numpy as np

from sojourn._engine.compile import helper
from sojourn._types import Ints

# The fourth-order commutator-free Magnus step: with rates q1 and q2 at the two Gauss points of a cell,
# spend the first half at NEAR * q1 + FAR * q2 and the second half at NEAR * q2 + FAR * q1.
GAUSS = 0.5 - math.sqrt(3) / 6
NEAR = 0.5 + math.sqrt(3) / 3
FAR = 1 - NEAR

STIFF = 40.0  # Past this exit rate x time, squaring is cheaper than the series.
MOST_TERMS = 110  # What `series_length` gives at `STIFF`, with room to spare.
OVERFLOW = 1e200  # Past this exit rate x time, the result is NaN.


class Chain(NamedTuple):
    source: Ints  # [transitions]
    target: Ints  # [transitions]
    group: Ints  # [states]: states that are conditioned on enrolment together
    depth: int  # A bound on the number of moves in a path that repeats no state.
    incoming: Ints  # [transitions], by target: those into state i stand from incoming_from[i] up to the next.
    incoming_from: Ints
    outgoing: Ints  # Likewise, by source.
    outgoing_from: Ints


def new_chain(source: Ints, target: Ints, group: Ints, depth: int) -> Chain:
    def sorted_by(ends: Ints) -> tuple[Ints, Ints]:
        order = np.argsort(ends, kind="stable")
        return order.astype(np.uint32), np.searchsorted(ends[order], np.arange(len(group) + 1)).astype(np.uint32)

    # Unsigned indices spare the compiled code its check for counting from the end.
    return Chain(
        source.astype(np.uint32), target.astype(np.uint32), group, depth, *sorted_by(target), *sorted_by(source)
    )


@helper
def series_length(shift: float, depth: int) -> int:
    """Terms of exp(M) that give every entry to rounding, where M >= 0 has row sums up to `shift`.

    A path is at most `depth` moves and a number of loops that is at most Poisson with mean `shift`.
    Counting the two apart keeps the relative accuracy of tiny probabilities.
    """
    if shift == 0:
        return 0
    term, limit, loops = 1.0, 1e-15 * math.exp(shift), 0
    while term > limit or loops < shift:
        loops += 1
        term *= shift / loops
    return loops - 1 + depth
