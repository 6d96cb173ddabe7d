"""The normal and chi-squared figures behind Wald intervals and tests."""

import math
from statistics import NormalDist

from sojourn._errors import InputError

FEWEST_DRAWS = 20  # For quantiles of any use.


def tails(level: float) -> tuple[float, float]:
    """The quantiles that bound a central interval."""
    if not 0 < level < 1:
        raise InputError(f"The level of an interval must lie between 0 and 1, as 0.95 does, but is {level}.")
    return (1 - level) / 2, (1 + level) / 2


def half_width(level: float) -> float:
    """In standard errors."""
    return -NormalDist().inv_cdf(tails(level)[0])


def two_sided_p(z: float) -> float:
    return math.erfc(abs(z) / math.sqrt(2))


def chi_squared_p(statistic: float, degrees: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(degrees, statistic))
