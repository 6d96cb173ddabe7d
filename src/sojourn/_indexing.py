"""Index arithmetic that several layers need."""

import numpy as np

from sojourn._types import Bools, Floats, Ints


def ragged_range(counts: Ints) -> tuple[Ints, Ints]:
    """For `counts[i]` entries of each i: (i, the entry's number within i).

    Counts of [2, 0, 3] give [0, 0, 2, 2, 2] and [0, 1, 0, 1, 2].
    """
    group = np.repeat(np.arange(len(counts)), counts)
    first_of_group = np.cumsum(counts) - counts
    return group, np.arange(len(group)) - first_of_group[group]


def run_starts(values: Ints) -> Bools:
    """Where a run of equal values begins."""
    starts = np.ones(len(values), bool)
    starts[1:] = values[1:] != values[:-1]
    return starts


def run_ends(values: Ints) -> Bools:
    ends = np.ones(len(values), bool)
    ends[:-1] = values[1:] != values[:-1]
    return ends


def order_within(group: Ints, *keys: Floats | Ints) -> Ints:
    """`np.lexsort` by group and then by each key. Rows mostly come with each group in order, which is quick."""
    order = np.argsort(group, kind="stable")
    first = keys[0][order]
    if ((first[1:] > first[:-1]) | run_starts(group[order])[1:]).all():
        return order
    return np.lexsort((*keys[::-1], group))


def run_numbers(starts: Bools) -> Ints:
    """The run that each entry is in, counted from 0."""
    return np.cumsum(starts) - 1


def reduced_by_group(combine: np.ufunc, group: Ints, values: Floats) -> Floats:
    """The least (`np.fmin`) or greatest (`np.fmax`) value of each group; NaN if it has none."""
    found = np.full(group.max() + 1, np.nan)
    combine.at(found, group, values)
    return found
