"""The likelihood of an ordered probit with exits and side outcomes.

Each pair of visits takes the exits in turn, and if it takes none, its next state is ordered. Every linear
predictor is the probit of going on past a threshold: x'b - cut for the ordered states, and x'b for the others.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._likelihood.evidence import Part
from sojourn._likelihood.structure import LinearPredictor, Structure
from sojourn._model.cycle_rules import exit_sources, stage_of
from sojourn._model.cycles import CURRENT, ELAPSED, PREVIOUS
from sojourn._model.spec import Model, cycle_of, graph_of, time_scale_of
from sojourn._types import Bools, Floats, Ints


class Regression(NamedTuple):
    part: Part
    outcome: Ints  # From 0. A row has passed this many thresholds.
    floor: Ints  # Where above 0, outcomes below this one are recorded as the row's own too.


@dataclass(frozen=True, eq=False)
class ProbitBlock:
    regressions: list[Regression]
    subjects: int

    @property
    def parts(self) -> list[Part]:
        return [regression.part for regression in self.regressions]

    def node_weights(self, weight: Floats) -> Floats:
        return weight

    def log_likelihoods(self, coefficients: list[Floats]) -> Floats:
        terms = (np.bincount(r.part.subject, _terms(r, coefficients)[0], self.subjects) for r in self.regressions)
        return np.asarray(np.sum(list(terms), axis=0))

    def slopes(self, coefficients: list[Floats], weights: Floats) -> tuple[float, list[Floats]]:
        value, slopes = 0.0, []
        for regression in self.regressions:
            (log, slope), weight = _terms(regression, coefficients), weights[regression.part.subject]
            value += float((weight * log).sum())
            slopes.append(slope * weight[:, None])
        return value, slopes


@np.errstate(all="ignore")
def _terms(regression: Regression, coefficients: list[Floats]) -> tuple[Floats, Floats]:
    """(Each row's log-likelihood, its derivative by each predictor)"""
    from scipy.special import ndtr

    part, outcome, floor = regression
    eta, rows = part.design.linear_predictor(coefficients[part.predictor]), np.arange(len(outcome))
    if (np.diff(eta[:1]) > 0).any():  # The cuts are out of order.
        return np.full(len(rows), np.nan), np.full(eta.shape, np.nan)
    padded = np.pad(eta, ((0, 0), (1, 1)), constant_values=((0, 0), (np.inf, -np.inf)))
    passed, missed, lowest = padded[rows, outcome], padded[rows, outcome + 1], padded[rows, floor]
    side = np.where(missed > 0, -1.0, 1.0)  # Subtract in the thin tail, where digits are kept.
    chance = side * (ndtr(side * passed) - ndtr(side * missed)) + ndtr(-lowest)
    slope = np.zeros(padded.shape)
    for column, sign, value in ((outcome, 1, passed), (outcome + 1, -1, missed), (floor, -1, lowest)):
        slope[rows, column] += sign * np.exp(-value * value / 2) / (np.sqrt(2 * np.pi) * chance)
    return np.log(chance), slope[:, 1:-1]


def stage_floors(model: Model) -> Ints:
    """For each ordered state, the position of the first state of its stage."""
    stages = list(stage_of(model).values())
    return np.array([stages.index(stage) for stage in stages])


def lay_out_probit(structure: Structure, visits: Visits) -> ProbitBlock:
    model, graph, first = structure.model, graph_of(structure.model), visits.first
    assert model.ordered is not None
    state, subject, rows = visits.allowed.argmax(axis=1), np.cumsum(first) - 1, np.arange(len(first))
    before, joint = np.roll(state, 1), model.ordered.method == "joint"
    own = visits.frame(scale := time_scale_of(model))
    own[CURRENT] = pd.Categorical.from_codes(state, pd.Index(model.states))
    # Covariates come from the earlier visit of a pair, and the time from the later.
    pairs = own.iloc[rows - ~first].reset_index(drop=True).rename(columns={CURRENT: PREVIOUS})
    # The moment of a death must not predict it, so that pair takes the time when the next visit was due.
    due = np.maximum(visits.time, pairs[scale.column].to_numpy() + cycle_of(model))
    pairs = scale.moved(pairs, np.where(visits.timed & ~first, due, visits.time)).assign(
        **{ELAPSED: np.diff(visits.time, prepend=0)}
    )

    def regression(
        predictor: LinearPredictor, frame: pd.DataFrame, used: Bools, outcome: Ints, floor: Ints | int = 0
    ) -> Regression:
        design = structure.design(predictor, frame[used], lambda row: visits.table.place(visits.position[used][row]))
        part = Part(structure.predictors.index(predictor), design, subject[used])
        return Regression(part, outcome[used].astype(int), np.broadcast_to(floor, len(used))[used])

    ordered, *others = structure.probits
    regressions, left = [], ~first
    for name, predictor in zip(model.exits, others, strict=False):
        eligible = graph.mask(exit_sources(model, name))[before] & (left if joint else ~first)
        taken = state == model.states.index(name)
        regressions.append(regression(predictor, pairs, eligible, taken.astype(int)))
        left = left & ~(eligible & taken)
    position = np.array([model.ordered.states.index(s) if s in model.ordered.states else -1 for s in model.states])
    floor = stage_floors(model)[position[before]] * (state == before) * joint
    regressions.append(regression(ordered, pairs, left & (position[before] >= 0), position[state], floor))
    for predictor in others[len(model.exits) :]:
        values = visits.columns[predictor.owners[0].name].to_numpy()
        regressions.append(
            regression(
                predictor,
                own,
                ~np.isnan(values) & np.isin(state, [model.states.index(s) for s in predictor.levels[CURRENT]]),
                (values == 1).astype(int),
            )
        )
    return ProbitBlock(regressions, int(subject[-1]) + 1)
