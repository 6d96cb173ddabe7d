"""How far some totals are from zero, and how often chance would take the furthest so far.

Each function takes independent values [units, columns], on a scale where one event adds about 1.
"""

import numpy as np

from sojourn._types import Floats

_FLIPS, _FLIPS_AT_ONCE = 10_000, 1_000
_MOST_UNITS = 1_000  # More are flipped in so many groups.
_LEAST_SIMULATED = 0.002  # Below this, the flips would be too few, and Sidak's bound serves.
_VALUES_AT_ONCE = 1_000_000


def signed_roots(values: Floats) -> Floats:
    """For each column, a normal deviate for the test that its mean is 0.

    It is the signed root of Owen's empirical likelihood ratio, which follows skewed values such as counts of rare
    events. A total over its standard error would not: with fewer events than expected, that error is too small.
    """
    step = max(_VALUES_AT_ONCE // len(values), 1)
    ratios = [_log_ratios(values[:, start : start + step]) for start in range(0, values.shape[1], step)]
    return np.asarray(np.sign(values.sum(axis=0)) * np.sqrt(2 * np.concatenate([[], *ratios]).clip(0)))


def _unseen_event(values: Floats) -> Floats:
    """An event that could have happened but did not is not among the values, so half of one is added on each side.

    This is its size: 1, or that of the values that make up the variance if they are larger.
    """
    squares = values**2
    return np.asarray(np.sqrt((squares**2).sum(axis=0) / squares.sum(axis=0).clip(1e-300)).clip(1))


def _log_ratios(values: Floats) -> Floats:
    """The greatest sum of log(1 + tilt x value), by Newton's method within a bracket."""
    counts, event = np.append(np.ones(len(values)), [0.5, 0.5]), _unseen_event(values)
    values = np.vstack([values, event, -event])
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


def from_student(z: Floats, degrees: int) -> Floats:
    """The normal deviates that are as rare as these would be under Student's t."""
    from scipy.special import ndtri, stdtr

    return np.asarray(-np.sign(z) * ndtri(stdtr(degrees, -np.abs(z)).clip(1e-300)))


def adjusted_p(z: Floats, values: Floats, rng: np.random.Generator) -> Floats:
    """For the deviate of each column, the chance that any would be as large: Westfall and Young's single step.

    Giving each unit a random sign keeps the columns' correlation, and how little a column with few events can show.
    """
    from scipy.special import ndtr

    if not len(z):
        return z
    scaled = values / np.sqrt((values**2).sum(axis=0) + _unseen_event(values) ** 2)
    if len(scaled) > _MOST_UNITS:
        signed = scaled * rng.choice([-1, 1], (len(scaled), 1))
        grouped = np.array([signed[start::_MOST_UNITS].sum(axis=0) for start in range(_MOST_UNITS)])
        scaled = grouped * np.linalg.norm(scaled, axis=0) / np.linalg.norm(grouped, axis=0).clip(1e-300)
    signs = (
        2.0 * rng.integers(2, size=(_FLIPS_AT_ONCE, len(scaled)), dtype=bool) - 1
        for _ in range(_FLIPS // _FLIPS_AT_ONCE)
    )
    largest = np.sort(np.concatenate([np.abs(own @ scaled).max(axis=1) for own in signs]))
    simulated = (_FLIPS - np.searchsorted(largest, np.abs(z))) / _FLIPS
    single = 2 * ndtr(-np.abs(z))
    bound = -np.expm1(len(z) * np.log1p(-single.clip(max=1 - 1e-16)))
    return np.asarray(np.clip(simulated.clip(_LEAST_SIMULATED), single, bound))
