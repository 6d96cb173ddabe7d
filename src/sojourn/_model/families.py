"""The distributions that a marker can have.

Each takes the linear predictor of its mean on the scale of its link, then its other parameters on the log
scale. `density` gives the log density and its derivative by each of those.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from sojourn._types import Bools, Floats


class Family(NamedTuple):
    range: str
    holds: Callable[[Floats, Floats], Bools]  # (y, trials)
    link: Callable[[Floats, Floats], Floats]  # (y, trials) -> y on the scale of the predictor, kept finite
    density: Callable[..., tuple[Floats, ...]]  # (y, trials, predictor, *others)
    draw: Callable[..., Any]  # (generator, trials, predictor, *others)
    others: tuple[str, ...] = ()
    natural: Literal["number", "positive", "probability"] = "positive"  # What the predictor stands for.


def _special() -> Any:
    from scipy import special

    return special


def _normal(y: Floats, n: Floats, mean: Floats, log_sd: Floats) -> tuple[Floats, ...]:
    inverse = np.exp(-log_sd)
    z = (y - mean) * inverse
    return -z * z / 2 - log_sd - np.log(2 * np.pi) / 2, z * inverse, z * z - 1


def _log_normal(y: Floats, n: Floats, mean: Floats, log_sd: Floats) -> tuple[Floats, ...]:
    value, *slopes = _normal(np.log(y), n, mean, log_sd)
    return value - np.log(y), *slopes


def _rising(x: Floats, k: Any) -> tuple[Floats, Floats]:
    """log(Gamma(x + k) / Gamma(x)) - k log(x), and its derivative by log(x), accurate for a huge x too."""
    special, small = _special(), np.minimum(x, 1e3)
    direct = special.gammaln(small + k) - special.gammaln(small) - k * np.log(small)
    slope = small * (special.digamma(small + k) - special.digamma(small)) - k
    stirling = (x + k - 0.5) * np.log1p(k / x) - k - k / (12 * x * (x + k))
    far_slope = x * np.log1p(k / x) - k + k / (2 * (x + k)) + k * (2 * x + k) / (12 * x * (x + k) ** 2)
    return np.where(x < 1e3, direct, stirling), np.where(x < 1e3, slope, far_slope)


def _student(y: Floats, n: Floats, mean: Floats, log_scale: Floats, log_df: Floats) -> tuple[Floats, ...]:
    z = (y - mean) * np.exp(-log_scale)
    df = np.exp(log_df)
    (constant, slope) = _rising(df / 2, 0.5)
    tail = np.log1p(z * z / df)
    pull = (df + 1) * z / (df + z * z)
    value = constant - np.log(2 * np.pi) / 2 - log_scale - (df + 1) * tail / 2
    return value, pull * np.exp(-log_scale), pull * z - 1, slope + (pull * z - df * tail) / 2


def _binomial(y: Floats, n: Floats, logit: Floats) -> tuple[Floats, ...]:
    special = _special()
    ways = special.gammaln(n + 1) - special.gammaln(y + 1) - special.gammaln(n - y + 1)
    return ways + y * logit - n * np.logaddexp(0, logit), y - n * special.expit(logit)


def _poisson(y: Floats, n: Floats, log_mean: Floats) -> tuple[Floats, ...]:
    return y * log_mean - np.exp(log_mean) - _special().gammaln(y + 1), y - np.exp(log_mean)


def _negative_binomial(y: Floats, n: Floats, log_mean: Floats, log_size: Floats) -> tuple[Floats, ...]:
    mean, size = np.exp(log_mean), np.exp(log_size)
    (ways, slope) = _rising(size, y)
    excess = np.log1p(mean / size)
    share = mean / (size + mean)
    value = ways - _special().gammaln(y + 1) + y * log_mean - (size + y) * excess
    return value, y - (size + y) * share, slope - size * excess + (size + y) * share


def _beta(y: Floats, n: Floats, logit: Floats, log_precision: Floats) -> tuple[Floats, ...]:
    special = _special()
    precision = np.exp(log_precision)
    a = special.expit(logit) * precision
    b = special.expit(-logit) * precision
    by_a = np.log(y) - special.digamma(a) + special.digamma(precision)
    by_b = np.log1p(-y) - special.digamma(b) + special.digamma(precision)
    value = (a - 1) * np.log(y) + (b - 1) * np.log1p(-y) - special.betaln(a, b)
    return value, (by_a - by_b) * a * b / precision, a * by_a + b * by_b


def _gamma(y: Floats, n: Floats, log_mean: Floats, log_shape: Floats) -> tuple[Floats, ...]:
    special = _special()
    shape = np.exp(log_shape)
    ratio = y * np.exp(-log_mean)
    inner = log_shape + np.log(y) - log_mean - ratio
    value = shape * inner - np.log(y) - special.gammaln(shape)
    return value, shape * (ratio - 1), shape * (inner + 1 - special.digamma(shape))


def _count(y: Floats, n: Floats) -> Bools:
    return np.asarray((y >= 0) & (y == np.floor(y)))


def _successes(range_: str) -> Family:
    return Family(
        range_,
        lambda y, n: _count(y, n) & (y <= n),
        lambda y, n: np.log((y + 0.25) / (n - y + 0.25)),
        _binomial,
        lambda rng, n, logit: rng.binomial(n.astype(int), _special().expit(logit)),
        natural="probability",
    )


FAMILIES = {
    "normal": Family(
        "any number",
        lambda y, n: np.isfinite(y),
        lambda y, n: y,
        _normal,
        lambda rng, n, mean, log_sd: rng.normal(mean, np.exp(log_sd)),
        ("log_sd",),
        "number",
    ),
    "log-normal": Family(
        "above 0",
        lambda y, n: y > 0,
        lambda y, n: np.log(y),
        _log_normal,
        lambda rng, n, mean, log_sd: rng.lognormal(mean, np.exp(log_sd)),
        ("log_sd",),
    ),
    "student-t": Family(
        "any number",
        lambda y, n: np.isfinite(y),
        lambda y, n: y,
        _student,
        lambda rng, n, mean, log_scale, log_df: mean + np.exp(log_scale) * rng.standard_t(np.exp(log_df)),
        ("log_scale", "log_df"),
        "number",
    ),
    "bernoulli": _successes("0 or 1"),
    "binomial": _successes("a whole number from 0 to the number of trials"),
    "poisson": Family(
        "a whole number from 0 up",
        _count,
        lambda y, n: np.log(y + 0.5),
        _poisson,
        lambda rng, n, log_mean: rng.poisson(np.exp(log_mean)),
    ),
    "negative-binomial": Family(
        "a whole number from 0 up",
        _count,
        lambda y, n: np.log(y + 0.5),
        _negative_binomial,
        lambda rng, n, log_mean, log_size: rng.poisson(rng.gamma(np.exp(log_size), np.exp(log_mean - log_size))),
        ("log_size",),
    ),
    "beta": Family(
        "strictly between 0 and 1",
        lambda y, n: (y > 0) & (y < 1),
        lambda y, n: np.log(y / (1 - y)),
        _beta,
        lambda rng, n, logit, log_precision: rng.beta(
            *(_special().expit(sign * logit) * np.exp(log_precision) for sign in (1, -1))
        ).clip(1e-300, 1 - 1e-16),
        ("log_precision",),
        "probability",
    ),
    "gamma": Family(
        "above 0",
        lambda y, n: y > 0,
        lambda y, n: np.log(y),
        _gamma,
        lambda rng, n, log_mean, log_shape: rng.gamma(np.exp(log_shape), np.exp(log_mean - log_shape)).clip(1e-300),
        ("log_shape",),
    ),
}
