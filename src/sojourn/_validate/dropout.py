"""Inverse probability of attendance weights, for an endpoint that is found at visits.

People leave between one visit and the next, so each visit is a trial. Censoring in continuous time would be wrong:
it hands the weight of those who have just been seen to those who are about to be.

Someone who dies before another visit may or may not have left already, since deaths can be known for longer than
diagnoses. So this is Larson and Dinse's mixture model, fitted by EM: a logistic regression for leaving, the time to the
next visit for those who stay, and the time to the last news for those who leave. Death censors both times.
"""

import numpy as np
import pandas as pd
from scipy.special import expit

from sojourn._errors import ConvergenceError
from sojourn._indexing import reduced_by_group, run_ends
from sojourn._types import Floats, Ints
from sojourn._validate.cells import RIDGE, Cells
from sojourn._validate.gaps import Gaps
from sojourn._validate.outcomes import Outcomes, check_weights, settled
from sojourn._validate.people import People
from sojourn._validate.records import Records
from sojourn._validate.risk_sets import RiskSets

_MOST_ITERATIONS = 2_000


def visit_outcomes(people: People, records: Records, gaps: Gaps) -> Outcomes:
    reached, competing = settled(records)
    characteristics, start = people.characteristics(), people.start[gaps.person]
    counted, due = gaps.returned & (gaps.end <= 1), gaps.start + gaps.usual <= 1 + 1e-6
    # No weight depends on the waves whose next visit lies beyond the horizon.
    matters = np.bincount(gaps.wave, counted | due)[gaps.wave] > 0
    losses = people.counts[gaps.person] * (matters & ~gaps.returned & ~gaps.died)
    cells = Cells.of(gaps.wave[matters].astype(float), losses[matters], characteristics.shape[1])
    chance, left = np.zeros((2, len(start)))
    for cell in cells.rows(gaps.wave.astype(float), start, losses):
        if len(rows := cell[matters[cell]]):
            columns = [_indicators(start[rows]), _indicators(gaps.label[rows]), characteristics[gaps.person[rows]]]
            chance[rows], left[rows] = _leaving(gaps, rows, np.hstack(columns))
    staying = (1 - chance).clip(1e-12)
    inverse = np.exp(-np.bincount(gaps.person, np.log(np.where(counted, staying, 1.0))))

    # At each visit, those who stay should take on just the weight of those who leave.
    so_far = pd.Series(np.where(counted, 1 / staying, 1.0)).groupby(gaps.person).cumprod().to_numpy()
    unplaced = so_far * np.where(counted, staying, 1.0) * (1 - (1 - left) / staying)
    check_weights(people, inverse.max(), float(gaps.weight @ (unplaced * due) / people.weight.sum()))
    censored = (due & ~gaps.returned)[run_ends(gaps.person)] & ~reached & ~competing
    return Outcomes(reached, competing, censored, inverse * reached, np.ones(len(inverse)))


def _indicators(values: Ints) -> Floats:
    return np.asarray(values[:, None] == np.unique(values)[1:], float)


def _leaving(gaps: Gaps, rows: Ints, covariates: Floats) -> tuple[Floats, Floats]:
    """[rows]: (the chance of leaving, that chance given what followed). Each wave has a constant of its own."""
    weight, length, returned, died = gaps.weight[rows], gaps.length[rows], gaps.returned[rows], gaps.died[rows]
    waves, wave = np.unique(gaps.wave[rows], return_inverse=True)
    lost, before = ~returned & ~died, np.full(len(rows), -1.0)
    to_visit, to_news = (RiskSets.of(wave, before, length, ends) for ends in (returned, lost))
    overdue = died & (length > reduced_by_group(np.fmax, wave, np.where(returned, length, -1.0))[wave])
    left = (lost | overdue).astype(float)
    matrix = np.hstack([np.eye(len(waves))[wave], covariates])
    penalty = np.where(np.arange(matrix.shape[1]) < len(waves), 1e-6, RIDGE)
    coefficients = np.zeros(matrix.shape[1])
    chance = expit(matrix @ coefficients)
    for _ in range(_MOST_ITERATIONS):
        information = (matrix.T * (weight * chance * (1 - chance))) @ matrix + np.diag(penalty)
        step = np.linalg.solve(information, (weight * (left - chance)) @ matrix - penalty * coefficients)
        coefficients += step / max(1.0, np.abs(matrix @ step).max() / 2)
        chance, earlier = expit(matrix @ coefficients), chance
        if_left = chance * to_news.survival(weight * left)
        if_stayed = (1 - chance) * to_visit.survival(weight * (1 - left))
        left, guess = np.where(died & ~overdue, if_left / (if_left + if_stayed + 1e-300), left), left
        if max(np.abs(chance - earlier).max(), np.abs(left - guess).max()) < 1e-6:
            return chance * (np.bincount(wave, left) > 0)[wave], left
    raise ConvergenceError("The chance of dropping out after each visit could not be estimated.")
