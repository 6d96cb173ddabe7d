"""The mean and the spread of a trial's test statistic in large samples, and from them its size and power."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from sojourn._plan.time_grid import Steps
from sojourn._types import Floats


class Statistic(NamedTuple):
    """With n controls enrolled, z is normal with mean drift x sqrt(n). Above 0, the treated have fewer events."""

    drift: Floats
    spread: Floats

    @np.errstate(divide="ignore", invalid="ignore")
    def size(self, alpha: float, power: float, direction: Floats) -> Floats:
        """The controls to enrol, not yet rounded. Against the `direction` that is hoped for, no size is enough."""
        needed = ((ndtri(power) * self.spread - ndtri(alpha / 2)) / self.drift) ** 2
        return np.where(direction * self.drift > 0, needed, np.inf)

    @np.errstate(divide="ignore", invalid="ignore")
    def power(self, alpha: float, size: Floats, direction: Floats) -> Floats:
        """The chance of a significant result in that direction."""
        return np.asarray(ndtr((direction * self.drift * np.sqrt(size) + ndtri(alpha / 2)) / self.spread))


@np.errstate(divide="ignore", invalid="ignore")
def two_proportions(control: Floats, treated: Floats, ratio: float, known: Floats) -> Statistic:
    """With the variance pooled under the null, where a share of the outcomes is `known`."""
    pooled = (control + ratio * treated) / (1 + ratio)
    under_null = np.sqrt(pooled * (1 - pooled) * (1 + 1 / ratio))
    error = np.sqrt(control * (1 - control) + treated * (1 - treated) / ratio)
    return Statistic((control - treated) * np.sqrt(known) / under_null, error / under_null)


@np.errstate(divide="ignore", invalid="ignore")
def log_rank(steps: Steps, at_risk: Floats, events: Floats, ratio: float, watched: Floats) -> Statistic:
    """[designs, draws], from the shares [control and treated, steps, draws] that there would be with no censoring.

    Each design has a chance that someone is still `watched` [designs, steps]. The statistic is U / sqrt(V), where U
    sums the controls' observed less expected events, and V their hypergeometric variances. Both are smooth in the
    numbers at risk and of events, so to first order each is a sum over people: of one term for their event, and one
    for each step at risk. The delta method then gives the spread, with no assumption that hazards are proportional.
    """
    tied = steps.tied[:, None]
    everyone = (at_risk[0] + ratio * at_risk[1]).clip(1e-300)
    total = events[0] + ratio * events[1]
    share, hazard = at_risk[0] / everyone, (total / everyone).clip(-1, np.where(tied, 1, 1e6))
    balance, lasting = share * (1 - share), 1 - tied * hazard
    score, information = watched @ (events[0] - share * total), watched @ (total * balance * lasting)

    of_score, of_both, of_information = np.zeros((3, *score.shape))
    for size, surprise, own_at_risk, own_events in zip((1, ratio), (1 - share, -share), at_risk, events, strict=True):
        exposure = hazard * (surprise * (1 - 2 * share) * lasting + tied * hazard * balance)
        u = _Influence.of(steps, surprise, -hazard * surprise)
        v = _Influence.of(steps, balance * (2 * lasting - 1), exposure)
        mean_u, mean_v = (watched @ (own_events * own.event + own_at_risk * own.step) for own in (u, v))
        of_score += size * (watched @ u.times(u, own_at_risk, own_events) - mean_u**2)
        of_both += size * (watched @ u.times(v, own_at_risk, own_events) - mean_u * mean_v)
        of_information += size * (watched @ v.times(v, own_at_risk, own_events) - mean_v**2)
    slope = score / (2 * information)
    variance = (of_score - 2 * slope * of_both + slope**2 * of_information) / information
    return Statistic(score / np.sqrt(information), np.sqrt(variance.clip(0)))


class _Influence(NamedTuple):
    """What one person adds to a statistic. Each is [steps, draws]."""

    event: Floats  # For an event at this step.
    step: Floats  # For being at risk at it.
    midway: Floats  # The sum of those, to its middle.
    at_event: Floats  # To the moment of its events.

    @staticmethod
    def of(steps: Steps, event: Floats, step: Floats) -> "_Influence":
        midway = steps.summed_to_middles(step)
        return _Influence(event, step, midway, midway + step * (steps.tied[:, None] / 2))

    def times(self, other: "_Influence", at_risk: Floats, events: Floats) -> Floats:
        """Each step's part in the mean product of a person's two sums."""
        with_event = self.event * (other.event + other.at_event) + other.event * self.at_event
        return events * with_event + at_risk * (self.step * other.midway + other.step * self.midway)
