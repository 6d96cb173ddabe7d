"""From the hazards along some strands to the chance of lasting to the end, and of leaving at each point.

The exits are scaled to add up to what does not last, so no probability is lost however fast the rates are.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sojourn._kinds.continuous.stays.quadrature import LEAST_POWER, REGULAR, Quadrature, singularity
from sojourn._types import Floats

_MOST_LOG_RATE = 200.0


class Exits(NamedTuple):
    survival: Floats  # [items, strands]
    exits: Floats | None  # [items, ways out, parts, points, strands]
    # From the derivatives by those two, to those by the log-rates and by what the rule missed.
    pullback: Callable[[Floats, Floats | None], tuple[Floats, Floats | None]]


def chance_per_hazard(hazard: Floats) -> tuple[Floats, Floats]:
    """((1 - exp(-H)) / H, its derivative)"""
    small = np.abs(hazard) < 1e-5
    safe = np.where(small, 1.0, hazard)
    ratio = np.where(small, 1 - hazard / 2 + hazard**2 / 6, -np.expm1(-safe) / safe)
    return ratio, np.where(small, hazard / 3 - 0.5, (np.exp(-safe) - ratio) / safe)


def exits_along(rule: Quadrature, log_rates: Floats, length: Floats, missed: Floats | None, lead_on: bool) -> Exits:
    """Each strand is in parts of some `length` [parts, strands], with `log_rates` shaped like the exits.

    Where a stay begins with its strand, the rule has `missed` [items, ways out, strands] some of a singular hazard, as
    a multiple of that at the first point. That much is left at once. Only exits that `lead_on` are located.
    """
    hazard = np.exp(np.minimum(log_rates, _MOST_LOG_RATE, out=log_rates), out=log_rates)
    hazard *= length[:, None]
    total = hazard.sum(axis=1) if hazard.shape[1] > 1 else hazard[:, 0]
    by_part = rule.weights @ total
    gradual = by_part.sum(axis=1)
    at_once = None if missed is None else hazard[:, :, 0, 0] * missed
    sudden = np.zeros(()) if at_once is None else at_once.sum(axis=1)
    survival = np.exp(-gradual - sudden)

    exits = None
    if lead_on:
        cumulative = rule.cumulative @ total
        if len(length) > 1:
            cumulative += (by_part.cumsum(axis=1) - by_part)[:, :, None]
        lasting = np.exp(cumulative.min(axis=(1, 2), keepdims=True) - cumulative, out=cumulative)
        lasting *= rule.weights[:, None]
        lasting /= np.einsum("ipng,ipng->ig", lasting, total).clip(1e-300)[:, None, None]
        leaving = -np.expm1(-gradual) * np.exp(-sudden)
        spread = hazard * lasting[:, None]  # It sums to 1.
        exits = spread * leaving[:, None, None, None]
        ratio, ratio_slope = chance_per_hazard(sudden)
        if at_once is not None:
            exits[:, :, 0, 0] += at_once * ratio[:, None]

    def pullback(by_survival: Floats, by_exit: Floats | None) -> tuple[Floats, Floats | None]:
        by_gradual = by_sudden = -by_survival * survival
        if by_exit is None:
            by_log = hazard * (rule.weights[:, None] * by_gradual[:, None])[:, None, None]
            by_at_once = by_sudden[:, None]
        else:
            mean = np.einsum("iwpng,iwpng->ig", by_exit, spread)
            by_log = (by_exit - mean[:, None, None, None]) * spread
            by_log *= leaving[:, None, None, None]
            by_cumulative = -by_log.sum(axis=1)
            by_own_part = by_cumulative.sum(axis=2)
            later = by_own_part.sum(axis=1, keepdims=True) - by_own_part.cumsum(axis=1)
            by_part = later + (by_gradual + mean * survival)[:, None]
            by_total = rule.cumulative.T @ by_cumulative + rule.weights[:, None] * by_part[:, :, None]
            by_log += hazard * by_total[:, None]
            if at_once is not None:
                first = by_exit[:, :, 0, 0]
                by_sudden = by_sudden - mean * leaving + (first * at_once).sum(axis=1) * ratio_slope
                by_at_once = by_sudden[:, None] + first * ratio[:, None]
        if at_once is None:
            return by_log, None
        by_log[:, :, 0, 0] += by_at_once * at_once
        return by_log, by_at_once * hazard[:, :, 0, 0]

    return Exits(survival, exits, pullback)


class Jumps(NamedTuple):
    rates: Floats  # [items, ways out, strands]
    pullback: Callable[[Floats], tuple[Floats, Floats | None]]  # To the log-rates and to the power.


def jumps_after(rule: Quadrature, log_rates: Floats, length: Floats | None, power: Floats) -> Jumps:
    """The rates of an exact transition. A `length` is that of the piece, for the last node before the transition.

    That node also stands for the entries which the rule missed, because the transition followed them at once. They
    are what it misses of the density of a Weibull stay, with the node's own rate and the hazard's `power` at 0.
    """
    rates = np.exp(np.minimum(log_rates, _MOST_LOG_RATE))
    if length is None:
        return Jumps(rates, lambda by_rate: (by_rate * rates, None))
    kept, fading = singularity(power)
    power = power.clip(LEAST_POWER, REGULAR)

    # These have a first axis for the nodes, and then for the end of the piece.
    stay = np.append(rule.nodes, 1.0).reshape(-1, 1, 1, 1)
    log_ratio = np.log(stay / rule.nodes[0])
    hazard = rates * length * np.exp(power * log_ratio)
    cumulative = hazard * stay / (power + 1)
    by_power = log_ratio - 1 / (power + 1)  # Of the log of the cumulative hazard.
    lasting = np.exp(-cumulative)
    density = rule.weights.reshape(-1, 1, 1, 1) * (hazard * lasting)[:-1]
    missed = -np.expm1(-cumulative[-1]) - density.sum(axis=0)
    as_rate = np.exp(np.minimum(cumulative[0], _MOST_LOG_RATE)) / (rule.weights[0] * length)

    def pullback(by_rate: Floats) -> tuple[Floats, Floats]:
        by_missed = by_rate * kept * as_rate
        by_log_cumulative = cumulative * np.concatenate([density, lasting[-1:]])
        by_log_cumulative[0] += missed * cumulative[0]
        by_log_rate = by_missed * (by_log_cumulative.sum(axis=0) - density.sum(axis=0))
        slope = (by_log_cumulative * by_power).sum(axis=0) - (density * log_ratio[:-1]).sum(axis=0)
        return by_rate * rates + by_log_rate, by_missed * slope + by_rate * fading * as_rate * missed

    return Jumps(rates + kept * as_rate * missed, pullback)
