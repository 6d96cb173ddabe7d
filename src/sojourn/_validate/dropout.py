"""Inverse probability of attendance weights, for an endpoint that is found at visits.

People leave between one visit and the next, so each visit is a trial. Censoring in continuous time would be wrong:
it hands the weight of those who have just been seen to those who are about to be.

Someone who dies before another visit may or may not have left already, since deaths can be known for longer than
diagnoses. So this is Larson and Dinse's mixture model, fitted by EM: a logistic regression for leaving, the time to the
next visit for those who stay, and the time to the last news for those who leave. Death censors both times.
"""

import numpy as np
from scipy.special import expit

from sojourn._errors import ConvergenceError
from sojourn._indexing import reduced_by_group, run_ends
from sojourn._types import Floats, Ints
from sojourn._validate.gaps import Gaps
from sojourn._validate.outcomes import RIDGE, Outcomes, check_weights, settled
from sojourn._validate.people import People
from sojourn._validate.records import Records
from sojourn._validate.risk_sets import RiskSets

_MOST_ITERATIONS = 2_000


def visit_outcomes(people: People, records: Records, gaps: Gaps) -> Outcomes:
    reached, competing = settled(records)
    columns = [_indicators(own) for own in (people.start[gaps.person], gaps.label)]
    columns = [np.eye(gaps.wave.max() + 1)[gaps.wave], *columns, people.characteristics()[gaps.person]]
    staying = 1 - _chance_of_leaving(gaps, np.hstack(columns))
    counted = gaps.returned & (gaps.end <= 1)
    inverse = np.exp(-np.bincount(gaps.person, np.log(np.where(counted, staying, 1.0))))
    check_weights(people, inverse)
    last = run_ends(gaps.person)
    was_due = ~gaps.returned[last] & (gaps.start[last] + gaps.usual <= 1 + 1e-6)
    censored = was_due & ~reached & ~competing
    return Outcomes(reached, competing, censored, inverse * reached, np.ones(len(inverse)))


def _indicators(values: Ints) -> Floats:
    return np.asarray(values[:, None] == np.unique(values)[1:], float)


def _chance_of_leaving(gaps: Gaps, matrix: Floats) -> Floats:
    """[gaps]. The first columns are those of the waves."""
    lost = ~gaps.returned & ~gaps.died
    before = np.full(len(lost), -1.0)
    to_visit, to_news = (RiskSets.of(gaps.wave, before, gaps.length, ends) for ends in (gaps.returned, lost))
    longest = reduced_by_group(np.fmax, gaps.wave, np.where(gaps.returned, gaps.length, -1.0))
    overdue = gaps.died & (gaps.length > longest[gaps.wave])
    left = (lost | overdue).astype(float)
    penalty = np.where(np.arange(matrix.shape[1]) <= gaps.wave.max(), 1e-6, RIDGE)
    coefficients = np.zeros(matrix.shape[1])
    chance = expit(matrix @ coefficients)
    for _ in range(_MOST_ITERATIONS):
        information = (matrix.T * (gaps.weight * chance * (1 - chance))) @ matrix + np.diag(penalty)
        step = np.linalg.solve(information, (gaps.weight * (left - chance)) @ matrix - penalty * coefficients)
        coefficients += step / max(1.0, np.abs(matrix @ step).max() / 2)
        chance, earlier = expit(matrix @ coefficients), chance
        if_left = chance * to_news.survival(gaps.weight * left)
        if_stayed = (1 - chance) * to_visit.survival(gaps.weight * (1 - left))
        left, guess = np.where(gaps.died & ~overdue, if_left / (if_left + if_stayed + 1e-300), left), left
        if max(np.abs(chance - earlier).max(), np.abs(left - guess).max()) < 1e-6:
            return np.asarray(chance)
    raise ConvergenceError("The chance of dropping out after each visit could not be estimated.")
