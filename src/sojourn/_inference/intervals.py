"""The normal, Student's t and chi-squared figures behind Wald intervals and tests."""

import math
from statistics import NormalDist

from sojourn._errors import InputError

FEWEST_DRAWS = 20  # For quantiles of any use.
# The normal scores at which a fit keeps a profile: tenths, and those of the usual levels, up to 99.9%.
_USUAL = [NormalDist().inv_cdf((1 + level) / 2) for level in (0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 0.999)]
PROFILE_SCORES = sorted([*(tenths / 10 for tenths in range(1, 34)), *_USUAL])


def tails(level: float) -> tuple[float, float]:
    """The quantiles that bound a central interval."""
    if not 0 < level < 1:
        raise InputError(f"The level of an interval must lie between 0 and 1, as 0.95 does, but is {level}.")
    return (1 - level) / 2, (1 + level) / 2


def half_width(level: float, degrees: float = math.inf) -> float:
    """In standard errors."""
    return student_score(-NormalDist().inv_cdf(tails(level)[0]), degrees)


def student_score(z: float, degrees: float) -> float:
    """The quantile of Student's t that leaves the same tail as a normal score."""
    if math.isinf(degrees):
        return z
    from scipy.special import stdtrit

    return math.copysign(float(stdtrit(degrees, math.erfc(abs(z) / math.sqrt(2)) / 2)), z)


def student_stretch(level: float, degrees: float) -> float:
    """What widens an interval from draws to allow for a standard error that is itself uncertain."""
    return half_width(level, degrees) / half_width(level)


def two_sided_p(z: float, degrees: float = math.inf) -> float:
    return math.erfc(abs(z) / math.sqrt(2)) if math.isinf(degrees) else chi_squared_p(z * z, 1, degrees)


def chi_squared_p(statistic: float, degrees: int, denominator: float = math.inf) -> float:
    """With finite degrees of freedom in the `denominator`, the statistic over its own has an F distribution."""
    from scipy.special import chdtrc, fdtrc

    if math.isinf(denominator):
        return float(chdtrc(degrees, statistic))
    return float(fdtrc(degrees, denominator, statistic / degrees))
