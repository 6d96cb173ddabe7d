"""How long recruitment takes, where the size of a trial depends on that."""

from collections.abc import Callable

import numpy as np

from sojourn._types import Floats


def fewest_months(needed: Callable[[Floats], Floats], at_once: Floats, most: int) -> Floats:
    """For each design, the least number that is no less than what is `needed` if recruitment takes so many.

    Slower recruitment means longer follow-up, and so as a rule fewer people: bisection then serves. Under an effect
    that wanes it can mean more, and a design that is seen to is tried month by month.
    """
    low, high = np.zeros(len(at_once)), np.full(len(at_once), 12.0)
    before, rises = at_once, np.zeros(len(at_once), bool)
    while True:
        now = needed(high)
        short, rises = (now > high) & (high < most), rises | (now > before)
        if not short.any():
            break
        low, high, before = np.where(short, high, low), np.where(short, np.minimum(2 * high, most), high), now
    low[rises] = 0.0
    while (high - low > 1).any():
        tried = np.where(rises, low + 1, np.ceil((low + high) / 2))
        enough = needed(tried) <= tried
        low, high = np.where(enough | (tried == high), low, tried), np.where(enough, tried, high)
    return high
