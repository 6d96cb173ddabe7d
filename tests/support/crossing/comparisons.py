"""Comparisons, and the limits that they must keep.

Statistical ones give a z value. Their limit is Bonferroni's: a right product fails a whole run with a chance of at
most 1%, given at most 100 comparisons in a case. That is 4.89 for a hundred cases, and 5.45 for two thousand.
So far out, a plain z is not normal enough, and the ones below allow for skewness.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

FALSE_ALARM = 0.01
MOST_IN_A_CASE = 100
FEWEST = 100  # A mean is compared only if this many people differ from the median.


def z_limit(cases):
    return -NormalDist().inv_cdf(FALSE_ALARM / (2 * MOST_IN_A_CASE * cases))


@dataclass(frozen=True)
class Comparison:
    check: str
    what: str
    expected: float
    found: float
    z: float | None = None  # Positive where Sojourn's figure is the greater.
    tolerance: float | None = None  # Instead, where chance plays no part.

    def passes(self, limit):
        if self.z is None:
            return abs(self.found - self.expected) <= self.tolerance
        return abs(self.z) <= limit

    def __str__(self):
        margin = f"tolerance {self.tolerance:.2g}" if self.z is None else f"z = {self.z:.2f}"
        return f"{self.check}, {self.what}: expected {self.expected:.10g}, found {self.found:.10g} ({margin})"


def deviance(count, size, chance):
    """Of a binomial count."""
    total = 0.0
    for seen, expected in ((count, size * chance), (size - count, size * (1 - chance))):
        if seen:
            total += 2 * seen * np.log(seen / max(expected, 1e-300))
    return max(total, 0.0)


def against_sample(check, what, sample, found):
    """Sojourn's figure against the mean of a sample, as a list of one comparison or none.

    For yes or no, z is the signed root of the deviance. Otherwise it is Student's t with Hall's (1992) correction.
    """
    size, mean = len(sample), sample.mean()
    if sample.dtype == bool:
        z = np.sign(found - mean) * np.sqrt(deviance(sample.sum(), size, found))
        return [Comparison(check, what, mean, found, z)]
    if np.sum(np.abs(sample - np.median(sample)) > 1e-9) < FEWEST:
        return []
    deviation = (sample - mean) / sample.std()
    t = (mean - found) / sample.std() * np.sqrt(size)
    skew = np.mean(deviation * deviation * deviation) / np.sqrt(size)
    return [Comparison(check, what, mean, found, -(t + skew * t**2 / 3 + skew**2 * t**3 / 27 + skew / 6))]


def between_samples(check, what, naive, found):
    """Two samples of one size, whose difference is therefore symmetric. The variance is pooled."""
    spread = np.concatenate([naive, found]).std()
    if spread < 1e-9:
        return []
    z = (found.mean() - naive.mean()) / spread / np.sqrt(1 / len(naive) + 1 / len(found))
    return [Comparison(check, what, naive.mean(), found.mean(), z)]
