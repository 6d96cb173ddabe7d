"""How far some totals are from zero, and how often chance would take the furthest so far."""

import numpy as np

from sojourn._types import Floats

_DRAWS = 20_000
_LEAST_SIMULATED = 0.002  # Below this, the draws would be too few, and Sidak's bound serves.
_AT_ONCE = 1_000_000  # Numbers.


def signed_roots(values: Floats) -> Floats:
    """For each column of independent values [units, columns], a normal deviate for the test that their mean is 0.

    It is the signed root of Owen's empirical likelihood ratio, which follows skewed values such as counts of rare
    events. A total over its standard error would not: with fewer events than expected, that error is too small.
    """
    step = max(_AT_ONCE // len(values), 1)
    ratios = [_log_ratios(values[:, start : start + step]) for start in range(0, values.shape[1], step)]
    return np.asarray(np.sign(values.sum(axis=0)) * np.sqrt(2 * np.concatenate([[], *ratios]).clip(0)))


def _log_ratios(values: Floats) -> Floats:
    """The greatest sum of log(1 + tilt x value), by Newton's method within a bracket.

    An event that could have happened but did not is not among the values, so half of one is added on each side. It is
    of size 1, or that of the values that make up the variance if they are larger.
    """
    squares = values**2
    event = np.sqrt((squares**2).sum(axis=0) / squares.sum(axis=0).clip(1e-300)).clip(1)
    values = np.vstack([values, event, -event])
    counts = np.append(np.ones(len(values) - 2), [0.5, 0.5])
    low, high = -1 / values.max(axis=0), -1 / values.min(axis=0)
    tilt = np.zeros(values.shape[1])
    for _ in range(100):
        tilted = values / (1 + tilt * values)
        slope = counts @ tilted
        step = slope / (counts @ tilted**2)
        done = slope * step < 1e-12
        if done.all():
            break
        low, high = np.where(slope > 0, tilt, low), np.where(slope > 0, high, tilt)
        inside = (low < tilt + step) & (tilt + step < high)
        tilt = np.where(done, tilt, np.where(inside, tilt + step, (low + high) / 2))
    return np.asarray(counts @ np.log1p(tilt * values))


def adjusted_p(z: Floats, deviations: Floats, degrees: int | None, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """(The deviates, for each the chance that any would be as large)

    They are correlated as the columns of `deviations` are, whose variance has so many `degrees` of freedom.
    """
    from scipy.special import ndtr, ndtri, stdtr

    if not len(z):
        return z, z
    if degrees is not None:
        z = -np.sign(z) * ndtri(stdtr(degrees, -np.abs(z)).clip(1e-300))
    scaled = deviations / np.linalg.norm(deviations, axis=0).clip(1e-300)
    variances, directions = np.linalg.eigh(scaled.T @ scaled)
    factor = (directions * np.sqrt(variances.clip(0))) @ directions.T  # The one root that has no arbitrary signs.
    batches = np.array_split(np.empty(_DRAWS), 1 + _DRAWS * len(z) // _AT_ONCE)
    largest = np.concatenate([np.abs(rng.standard_normal((len(own), len(z))) @ factor).max(axis=1) for own in batches])
    simulated = 1 - np.searchsorted(np.sort(largest), np.abs(z)) / _DRAWS
    single = 2 * ndtr(-np.abs(z))
    bound = -np.expm1(len(z) * np.log1p(-single.clip(max=1 - 1e-16)))
    return z, np.clip(simulated.clip(_LEAST_SIMULATED), single, bound)
