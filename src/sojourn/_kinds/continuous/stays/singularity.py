"""What the quadrature misses of a hazard that is a power of the stay near 0, as Weibull's is."""

from typing import NamedTuple

import numpy as np

from sojourn._kinds.continuous.stays.quadrature import Quadrature
from sojourn._types import Floats

_LEAST, _REGULAR = -10.0, 0.5  # A power from the second up needs no correction.
_INSTANT, _SHRINKING = 1e-15, 2700.0
MOST_LOG_RATE = 200.0


def chance_per_hazard(hazard: Floats) -> tuple[Floats, Floats]:
    """((1 - exp(-H)) / H, its derivative)"""
    small = np.abs(hazard) < 1e-5
    safe = np.where(small, 1.0, hazard)
    ratio = np.where(small, 1 - hazard / 2 + hazard**2 / 6, -np.expm1(-safe) / safe)
    return ratio, np.where(small, hazard / 3 - 0.5, (np.exp(-safe) - ratio) / safe)


def _integral(power: Floats, stay: Floats) -> tuple[Floats, Floats]:
    """(That of a power of time up to a `stay`, over the stay and the value there; its derivative)

    It is infinite for a shape of 0 or less, where a search would meet a wall. So it starts an instant into the stay,
    which shrinks as the shape rises: from a shape of 0.15 up, less than a millionth is left out.
    """
    shape = power + 1
    span = np.maximum(np.log(stay / _INSTANT) + _SHRINKING * shape.clip(0) ** 2, 0.0)
    ratio, slope = chance_per_hazard(shape * span)
    return span * ratio, span**2 * slope + 2 * _SHRINKING * shape.clip(0) * np.exp(-shape.clip(0) * span) * (span > 0)


def _kept(power: Floats) -> tuple[Floats, Floats]:
    """(How much of its correction a power gets, which fades smoothly above 0; the derivative)"""
    way = power.clip(0, _REGULAR) / _REGULAR
    return 1 - way**3 * (10 - 15 * way + 6 * way**2), -30 * (way * (1 - way)) ** 2 / _REGULAR


class Missed(NamedTuple):
    value: Floats
    by_power: Floats
    by_log_rate: Floats


def missed_hazard(rule: Quadrature, power: Floats, length: Floats) -> Missed:
    """Along a `length` from the start of a stay, as a multiple of rate x length at the first node."""
    kept, fading = _kept(power)
    power, logs = power.clip(_LEAST, _REGULAR), np.log(rule.nodes / rule.nodes[0])
    terms, at_end = np.exp(power[..., None] * logs), rule.nodes[0] ** -power
    whole, whole_slope = _integral(power, length)
    error = at_end * whole - terms @ rule.weights
    slope = at_end * (whole_slope - whole * np.log(rule.nodes[0])) - terms @ (rule.weights * logs)
    return Missed(error * kept, slope * kept + error * fading, np.zeros(()))


def missed_entries(rule: Quadrature, power: Floats, length: Floats, rates: Floats) -> Missed:
    """What to add to the `rates` of an exact transition at the last node of a piece of some `length`.

    That node must also stand for the entries which the transition followed at once. They are what the rule misses of
    the density of a Weibull stay that has the node's own rate.
    """
    kept, fading = _kept(power)
    power = power.clip(_LEAST, _REGULAR)
    # These have a first axis for the nodes, and then for the end of the piece.
    stay = np.append(rule.nodes, 1.0).reshape(-1, 1, 1, 1)
    log_ratio = np.log(stay / rule.nodes[0])
    hazard = rates * length * np.exp(power * log_ratio)
    whole, whole_slope = _integral(power, stay * length)
    cumulative = hazard * stay * whole
    lasting = np.exp(-cumulative)
    density = rule.weights.reshape(-1, 1, 1, 1) * (hazard * lasting)[:-1]
    missed = -np.expm1(-cumulative[-1]) - density.sum(axis=0)
    as_rate = np.exp(np.minimum(cumulative[0], MOST_LOG_RATE)) / (rule.weights[0] * length)

    by_cumulative = np.concatenate([density, lasting[-1:]])
    by_cumulative[0] += missed
    by_log_rate = (by_cumulative * cumulative).sum(axis=0) - density.sum(axis=0)
    by_power = (by_cumulative * (cumulative * log_ratio + hazard * stay * whole_slope)).sum(axis=0)
    by_power -= (density * log_ratio[:-1]).sum(axis=0)
    return Missed(kept * as_rate * missed, as_rate * (kept * by_power + fading * missed), kept * as_rate * by_log_rate)
