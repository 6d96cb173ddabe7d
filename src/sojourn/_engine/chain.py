"""The graph of transitions, as the kernels take it."""

from typing import NamedTuple

import numpy as np

from sojourn._types import Ints


class Chain(NamedTuple):
    source: Ints  # [transitions]
    target: Ints  # [transitions]
    group: Ints  # [states]: states that are conditioned on enrolment together
    depth: int  # A bound on the number of moves in a path that repeats no state.


def new_chain(source: Ints, target: Ints, group: Ints, depth: int) -> Chain:
    # Unsigned indices spare the compiled code its check for counting from the end.
    return Chain(source.astype(np.uint32), target.astype(np.uint32), group, depth)
