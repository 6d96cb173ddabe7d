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
    """Where a run of equal values begins. None of them may be negative."""
    return np.asarray(np.diff(values, prepend=-1) != 0)


def run_ends(values: Ints) -> Bools:
    return np.asarray(np.diff(values, append=-1) != 0)


def run_numbers(starts: Bools) -> Ints:
    """The run that each entry is in, counted from 0."""
    return np.cumsum(starts) - 1


def reduced_by_group(combine: np.ufunc, group: Ints, values: Floats) -> Floats:
    """The least (`np.fmin`) or greatest (`np.fmax`) value of each group; NaN if it has none."""
    found = np.full(group.max() + 1, np.nan)
    combine.at(found, group, values)
    return found
