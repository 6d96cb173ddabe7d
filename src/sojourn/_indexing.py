"""Index arithmetic that several layers need."""

import numpy as np

from sojourn._types import Ints


def ragged_range(counts: Ints) -> tuple[Ints, Ints]:
    """For `counts[i]` entries of each i: (i, the entry's number within i).

    Counts of [2, 0, 3] give [0, 0, 2, 2, 2] and [0, 1, 0, 1, 2].
    """
    group = np.repeat(np.arange(len(counts)), counts)
    first_of_group = np.cumsum(counts) - counts
    return group, np.arange(len(group)) - first_of_group[group]
