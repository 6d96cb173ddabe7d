"""What happened to each person, with the weights that make up for those who were lost."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sojourn._errors import InputError, warn
from sojourn._model.graph import Graph
from sojourn._types import Bools, Floats
from sojourn._validate.gaps import Gaps
from sojourn._validate.people import People, stated
from sojourn._validate.records import NEARLY, Records

_HEAVY = 20.0
_SHORTFALL, _MOST_SHORTFALL = 0.05, 0.2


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


def require_follow_up(graph: Graph, people: People, records: Records, gaps: Gaps | None, years: float) -> None:
    """Of those with each first record, someone must be followed to the horizon, unless the last are not lost."""
    settles = records.reached | records.competing
    rows = records.visit | records.timed
    if not (rows & (records.since > 0)).any():
        raise InputError(f"No later row says whether anyone at risk is in {graph.describe(records.labels[0])}.")
    enough = NEARLY if gaps is None else min(1 - gaps.usual / 2, NEARLY)  # No further visit need be due.
    finished = settles[records.last][records.person]
    first_records = stated(people.visits)[people.visits.first]
    for start in range(people.start.max() + 1):
        own = rows & (people.start[records.person] == start)
        longest = records.since[own].max()
        if (longest < enough or not longest) and not finished[own & (records.since == longest)].all():
            states = graph.describe(first_records[people.start == start].any(axis=0))
            who = f"who starts in {states}" if people.start.any() else "at risk"
            raise InputError(
                f"The horizon of {years:g} years is beyond follow-up: nobody {who} is seen free of the endpoint after "
                f"{longest * years:.4g} years. The horizon is in years, whatever the unit of the data."
            )


def check_weights(people: People, heaviest: float, shortfall: float) -> None:
    """From the most that one person counts for, and the share of the cohort for whom nobody is left to stand."""
    if heaviest > max(_HEAVY, np.sqrt(people.counts.sum()) / 2):  # One outcome could move a risk by its error.
        text = f"So few are followed to the horizon that one person stands for {heaviest:,.0f}"
        if heaviest > people.counts.sum() / 5:
            raise InputError(f"{text} of the {people.counts.sum():,.0f} at risk. Take a shorter horizon.")
        warn(f"{text}. The figures rest on those few, and their intervals may be too narrow.")
    text = f"About {shortfall:.0%} of those at risk were lost, with nobody like them left to stand for them"
    if shortfall > _MOST_SHORTFALL:
        raise InputError(f"{text}. Take a shorter horizon, or leave out any group whose follow-up ends before it.")
    if shortfall > _SHORTFALL:
        warn(f"{text}. The observed risk may be wrong. A shorter horizon is safer.")


def exceeds(values: Floats, weight: Floats, high: Bools, low: Bools, by: float) -> bool:
    """Whether one group's mean is above another's by more than `by`, and than chance would put it."""
    if min(weight[high].sum(), weight[low].sum()) < 10:
        return False
    means = [np.average(values[own], weights=weight[own]) for own in (high, low)]
    variance = sum(np.cov(values[own], aweights=weight[own], ddof=0) / weight[own].sum() for own in (high, low))
    return bool(means[0] - means[1] > max(by, 3.5 * np.sqrt(variance)))
