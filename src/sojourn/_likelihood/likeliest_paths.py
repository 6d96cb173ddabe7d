"""The most likely sequence of states where Viterbi's algorithm does not hold, because the past matters.

This is a best-first search. The chance of a sequence's beginning bounds that of every way to finish it, so the first
whole sequence to come out on top is the best. All subjects take a step of their own search in each round.
"""

import heapq
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from sojourn._errors import count, warn
from sojourn._types import Bools, Floats, Ints

_MOST_ROUNDS = 400
_SURE = 1 - 1e-9


def likeliest_paths(chances_given: Callable[[Bools], Floats], first: Bools, states: int) -> Ints:
    """[rows]. From the states [rows, states] that rows are held to, `chances_given` gives their probabilities."""
    spans = list(pairwise([*np.flatnonzero(first).tolist(), len(first)]))
    queues: dict[int, list[tuple[float, tuple[int, ...]]]] = {number: [(-1.0, ())] for number in range(len(spans))}
    path, rounds, hurried = np.zeros(len(first), int), 0, set[int]()
    while True:
        held, tried = np.ones((len(first), states), bool), {}
        for number, queue in list(queues.items()):
            (start, end), (chance, begun) = spans[number], heapq.heappop(queue)
            if len(begun) == end - start:
                path[start:end] = begun
                del queues[number]
                continue
            if rounds > _MOST_ROUNDS:
                queue.clear()
                hurried.add(number)
            held[start : start + len(begun)] = np.eye(states, dtype=bool)[list(begun)]
            tried[number] = chance, begun
        if not tried:
            break
        chances, rounds = chances_given(held), rounds + 1
        for number, (chance, begun) in tried.items():
            start, end = spans[number]
            for share, longer in _continuations(begun, chances[start + len(begun) : end]):
                heapq.heappush(queues[number], (chance * share, longer))
    if hurried:
        who = count(len(hurried), "subject")
        warn(f"For {who} too many paths are about as likely, so the one that is shown may not be the likeliest.")
    return path


def _continuations(begun: tuple[int, ...], chances: Floats) -> list[tuple[float, tuple[int, ...]]]:
    """Up to the next row that is in doubt, each with its chance given the beginning."""
    chances = np.nan_to_num(chances)
    sure = int(np.append(~(chances.max(axis=1) < _SURE), False).argmin())
    begun += tuple(chances[:sure].argmax(axis=1).tolist())
    if sure == len(chances):
        return [(1.0, begun)]
    kept = chances[sure] >= min(1 - _SURE, chances[sure].max())
    return [(float(chances[sure, state]), (*begun, int(state))) for state in np.flatnonzero(kept)]
