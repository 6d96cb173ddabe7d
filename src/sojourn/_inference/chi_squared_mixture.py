"""The distribution of a likelihood-ratio statistic in a survey."""

import numpy as np

from sojourn._errors import InputError
from sojourn._inference.intervals import chi_squared_p
from sojourn._types import Floats

_MOST_TERMS = 20_000


def chi_squared_mixture_p(statistic: float, weights: Floats, denominator: float = np.inf) -> float:
    """P(sum of weights x independent chi-squared(1) > statistic), by Ruben's (1962) series of chi-squared tails.

    If the weights were estimated with some degrees of freedom in the `denominator`, those tails are of F.
    """
    least = weights.min()
    shrink = 1 - least / weights
    powers = np.ones(len(weights))
    sums = np.zeros(_MOST_TERMS)
    shares = np.zeros(_MOST_TERMS)
    shares[0] = np.sqrt(least / weights).prod()
    for term in range(1, _MOST_TERMS):
        if 1 - shares[:term].sum() < 1e-12:
            tails = [chi_squared_p(statistic / least, len(weights) + 2 * own, denominator) for own in range(term)]
            return float(shares[:term] @ tails)
        powers *= shrink
        sums[term] = powers.sum()
        shares[term] = sums[term:0:-1] @ shares[:term] / (2 * term)
    raise InputError("The design effects of the added terms differ too much for this test. Use a Wald test.")
