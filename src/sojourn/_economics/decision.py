"""The choice between strategies, from their costs and QALYs."""

import numpy as np

from sojourn._types import Floats

DOMINATED, EXTENDEDLY, SAME = "dominated", "extendedly dominated", "the same as another"
_ROUNDING = 1e-10  # Relative.


def difference(values: Floats, other: Floats) -> Floats:
    """What rounding alone explains is 0, or a ratio would be made of it."""
    change = values - other
    return np.where(np.abs(change) <= _ROUNDING * np.maximum(np.abs(values), np.abs(other)), 0.0, change)


@np.errstate(divide="ignore", invalid="ignore")
def ratio(above: Floats, below: Floats) -> Floats:
    """NaN where there is nothing to divide by."""
    return np.where(below == 0, np.nan, above / below)


def frontier(qalys: Floats, cost: Floats) -> tuple[Floats, list[str]]:
    """For each strategy: (its ratio against the next cheaper that is not ruled out, what rules it out)"""
    gain, extra = difference(qalys[:, None], qalys), difference(cost[:, None], cost)
    same = (gain == 0) & (extra == 0)
    reasons = np.where(np.tril(same, -1).any(axis=1), SAME, "").astype(object)
    reasons[((gain <= 0) & (extra >= 0) & ~same).any(axis=1)] = DOMINATED
    kept: list[int] = []
    for new in sorted(np.flatnonzero(reasons == ""), key=lambda own: cost[own]):
        while len(kept) > 1:
            *_, before, last = kept
            if extra[last, before] / gain[last, before] <= extra[new, last] / gain[new, last]:
                break
            reasons[kept.pop()] = EXTENDEDLY
        kept.append(int(new))
    ratios = np.full(len(cost), np.nan)
    ratios[kept[1:]] = extra[kept[1:], kept[:-1]] / gain[kept[1:], kept[:-1]]
    return ratios, list(reasons)


def quadrant(gain: float, extra: float) -> str:
    """Where a difference lies on the plane, which says how to read its ratio."""
    if not gain and not extra:
        return "the same"
    if gain >= 0 >= extra:
        return "dominant"
    if gain <= 0 <= extra:
        return DOMINATED
    return "better and dearer" if gain > 0 else "worse and cheaper"


def chance_of_best(net_benefit: Floats) -> Floats:
    """[strategies], from [strategies, draws]. A tie is shared."""
    best = difference(net_benefit, net_benefit.max(axis=0)) == 0
    return np.asarray((best / best.sum(axis=0)).mean(axis=1))


def perfect_information(net_benefit: Floats) -> tuple[float, float]:
    """(The mean loss from choosing on the means, its Monte Carlo standard error)"""
    loss = difference(net_benefit.max(axis=0), net_benefit[net_benefit.mean(axis=1).argmax()])
    return float(loss.mean()), float(loss.std(ddof=1) / np.sqrt(len(loss)))
