"""From the hazards along some strands to the chance of lasting to the end, and of leaving at each point.

The exits are scaled to add up to what does not last, so no probability is lost however fast the rates are.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sojourn._kinds.continuous.stays.quadrature import Quadrature
from sojourn._kinds.continuous.stays.singularity import MOST_LOG_RATE, chance_per_hazard, missed_hazard
from sojourn._types import Floats

_MOST_EARLY = 0.1


class Exits(NamedTuple):
    survival: Floats  # [items, strands]
    exits: Floats | None  # [items, ways out, parts, points, strands]
    # From the derivatives by those two, to those by the log-rates and by the power.
    pullback: Callable[[Floats, Floats | None], tuple[Floats, Floats | None]]


class _Early(NamedTuple):
    """The exits that the rule fails to find where a hazard is singular, which belong at its first node.

    Under a small shape the first few nodes each hold much of the hazard. To make up their error by scaling all the
    exits would pass it on to the other ways out. A large error has another cause, and is left to that scaling.
    """

    share: Floats  # [items, strands]: of those who leave gradually.
    by_log_found: Floats  # Its derivative.
    log_leaving_slope: Floats  # By the gradual hazard.
    ways: Floats  # [items, ways out, strands]: their shares.

    @staticmethod
    def of(log_found: Floats, gradual: Floats, first_hazards: Floats) -> "_Early":
        leaving = -np.expm1(-gradual).clip(max=-1e-300)
        found = np.exp((log_found - np.log(leaving)).clip(-30, 30))
        damping = 1 / (1 + ((1 - found) / _MOST_EARLY) ** 4)
        ways = first_hazards / first_hazards.sum(axis=1, keepdims=True).clip(1e-300)
        return _Early((1 - found) * damping, found * damping * (3 - 4 * damping), np.exp(-gradual) / leaving, ways)


def exits_along(rule: Quadrature, log_rates: Floats, length: Floats, power: Floats | None, lead_on: bool) -> Exits:
    """Each strand is in parts of some `length` [parts, strands], with `log_rates` shaped like the exits.

    Where a stay begins with its strand, a hazard may start as some `power` [items, ways out, strands or 1] of it. What
    the rule misses of that is left at once. Only exits that `lead_on` are located.
    """
    hazard = np.exp(np.minimum(log_rates, MOST_LOG_RATE, out=log_rates), out=log_rates)
    hazard *= length[:, None]
    total = hazard.sum(axis=1) if hazard.shape[1] > 1 else hazard[:, 0]
    by_part = rule.weights @ total
    gradual = by_part.sum(axis=1)
    missed = None if power is None else missed_hazard(rule, power, length[0])
    at_once = None if missed is None else hazard[:, :, 0, 0] * missed.value
    sudden = np.zeros(()) if at_once is None else at_once.sum(axis=1)
    survival = np.exp(-gradual - sudden)

    exits = None
    if lead_on:
        cumulative = rule.cumulative @ total
        if len(length) > 1:
            cumulative += (by_part.cumsum(axis=1) - by_part)[:, :, None]
        least = cumulative.min(axis=(1, 2))
        lasting = np.exp(least[:, None, None] - cumulative, out=cumulative)
        lasting *= rule.weights[:, None]
        found = np.einsum("ipng,ipng->ig", lasting, total).clip(1e-300)
        lasting /= found[:, None, None]
        leaving = -np.expm1(-gradual) * np.exp(-sudden)
        spread = hazard * lasting[:, None]  # It sums to 1.
        early = None if at_once is None else _Early.of(np.log(found) - least, gradual, hazard[:, :, 0, 0])
        later_leaving = leaving if early is None else leaving * (1 - early.share)
        exits = spread * later_leaving[:, None, None, None]
        ratio, ratio_slope = chance_per_hazard(sudden)
        if at_once is not None and early is not None:
            exits[:, :, 0, 0] += at_once * ratio[:, None] + early.ways * (leaving * early.share)[:, None]

    def pullback(by_survival: Floats, by_exit: Floats | None) -> tuple[Floats, Floats | None]:
        by_gradual = by_sudden = -by_survival * survival
        if by_exit is None:
            by_log = hazard * (rule.weights[:, None] * by_gradual[:, None])[:, None, None]
            by_at_once = by_sudden[:, None]
        else:
            mean = np.einsum("iwpng,iwpng->ig", by_exit, spread)
            by_log = (by_exit - mean[:, None, None, None]) * spread
            by_log *= later_leaving[:, None, None, None]
            if early is not None:
                at_first = (by_exit[:, :, 0, 0] * early.ways).sum(axis=1)
                by_found = (at_first - mean) * leaving * early.by_log_found
                by_log += by_found[:, None, None, None] * spread
                by_gradual = by_gradual - by_found * early.log_leaving_slope
                mean = mean + early.share * (at_first - mean)
            by_cumulative = -by_log.sum(axis=1)
            by_own_part = by_cumulative.sum(axis=2)
            later = by_own_part.sum(axis=1, keepdims=True) - by_own_part.cumsum(axis=1)
            by_part = later + (by_gradual + mean * survival)[:, None]
            by_total = rule.cumulative.T @ by_cumulative + rule.weights[:, None] * by_part[:, :, None]
            by_log += hazard * by_total[:, None]
            if at_once is not None and early is not None:
                first = by_exit[:, :, 0, 0]
                by_log[:, :, 0, 0] += (leaving * early.share)[:, None] * early.ways * (first - at_first[:, None])
                by_sudden = by_sudden - mean * leaving + (first * at_once).sum(axis=1) * ratio_slope
                by_at_once = by_sudden[:, None] + first * ratio[:, None]
        if at_once is None or missed is None:
            return by_log, None
        by_log[:, :, 0, 0] += by_at_once * at_once
        return by_log, by_at_once * hazard[:, :, 0, 0] * missed.by_power

    return Exits(survival, exits, pullback)
