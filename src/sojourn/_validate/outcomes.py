"""What happened to each person, with the weights that make up for those who were lost."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sojourn._errors import InputError, warn
from sojourn._model.graph import Graph
from sojourn._types import Bools, Floats
from sojourn._validate.people import People, stated
from sojourn._validate.records import NEARLY, Records

RIDGE = 0.1  # The precision of each coefficient in a model of lost follow-up. It only keeps them finite.
_HEAVY = 20.0


@dataclass(frozen=True, eq=False)
class Outcomes:
    """With full follow-up, the mean of a * event + b would be sum(a * `events` + b * `everyone`) / sum(`everyone`)."""

    reached: Bools
    competing: Bools
    censored: Bools
    events: Floats  # One over the chance that the event was seen, or 0 for no event.
    everyone: Floats
    # From each person's term in a weighted total to their influence on it, which runs through the weights as well.
    influence: Callable[[Floats], Floats] = lambda terms: terms


def settled(records: Records) -> tuple[Bools, Bools]:
    """[people]: (reached the endpoint within the horizon, had a competing event first)"""
    last = records.last
    within = records.since[last] <= 1
    return records.reached[last] & within, records.competing[last] & within


def require_follow_up(graph: Graph, people: People, records: Records, years: float) -> None:
    """Of those with each first record, someone must be followed to the horizon, unless the last are not lost."""
    settles = records.reached | records.competing
    rows = records.visit | records.timed
    if not (rows & (records.since > 0)).any():
        raise InputError(f"No later row says whether anyone at risk is in {graph.describe(records.labels[0])}.")
    finished = settles[records.last][records.person]
    first_records = stated(people.visits)[people.visits.first]
    for start in range(people.start.max() + 1):
        own = rows & (people.start[records.person] == start)
        longest = records.since[own].max()
        if longest < NEARLY and not finished[own & (records.since == longest)].all():
            states = graph.describe(first_records[people.start == start].any(axis=0))
            who = f"who starts in {states}" if people.start.any() else "at risk"
            raise InputError(
                f"The horizon of {years:g} years is beyond follow-up: nobody {who} is seen free of the endpoint after "
                f"{longest * years:.4g} years. The horizon is in years, whatever the unit of the data."
            )


def check_weights(people: People, inverse: Floats) -> None:
    """`inverse` [people] is the most that each counts for."""
    heaviest = inverse.max()
    if heaviest <= _HEAVY:
        return
    text = f"So few are followed to the horizon that one person stands for {heaviest:,.0f}"
    if heaviest > people.counts.sum() / 5:
        raise InputError(f"{text} of the {people.counts.sum():,.0f} at risk. Take a shorter horizon.")
    warn(f"{text}. The figures rest on those few, and their intervals may be too narrow.")


def differ(values: Floats, weight: Floats, high: Bools, low: Bools, by: float) -> bool:
    """Whether the means of two groups are further apart than `by`, and than chance would put them."""
    if min(weight[high].sum(), weight[low].sum()) < 10:
        return False
    means = [np.average(values[own], weights=weight[own]) for own in (high, low)]
    variance = sum(np.cov(values[own], aweights=weight[own], ddof=0) / weight[own].sum() for own in (high, low))
    return bool(abs(means[0] - means[1]) > max(by, 3.5 * np.sqrt(variance)))
