"""The regressions of an ordered probit with exits and side outcomes.

Each pair of visits takes the exits in turn, and if it takes none, its next state is ordered. Every linear
predictor is the probit of going on past a threshold: x'b - cut for the ordered states, and x'b for the others.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._kinds.cycles.rules import cycle_of
from sojourn._kinds.probit.rules import (
    CURRENT,
    ELAPSED,
    ORDERED,
    PREVIOUS,
    exit_sources,
    ordered_of,
    stage_floors,
)
from sojourn._likelihood.block import Block, Part
from sojourn._likelihood.structure import Structure
from sojourn._model.owners import fitted_side_outcomes
from sojourn._model.spec import Model, graph_of, time_scale_of
from sojourn._types import Bools, Floats, Ints


class Regression(NamedTuple):
    part: Part
    outcome: Ints  # From 0. A row has passed this many thresholds.
    floor: Ints  # Where above 0, outcomes below this one are recorded as the row's own too.
    row: Ints  # The visit that has each outcome.
    paired: bool  # Whether its covariates are those of the visit before.


@dataclass(frozen=True, eq=False)
class ProbitBlock(Block):
    regressions: list[Regression]
    subject: Ints  # Of each visit.

    @property
    def subjects(self) -> int:
        return int(self.subject[-1]) + 1

    @property
    def steps(self) -> int:
        return sum(len(regression.outcome) for regression in self.regressions)

    @property
    def parts(self) -> list[Part]:
        return [regression.part for regression in self.regressions]

    def log_likelihoods(self, coefficients: list[Floats]) -> Floats:
        terms = (np.bincount(r.part.subject, _terms(r, coefficients)[0], self.subjects) for r in self.regressions)
        return np.asarray(np.sum(list(terms), axis=0))

    def slopes(self, coefficients: list[Floats], weights: Floats) -> tuple[float, list[Floats]]:
        value, slopes = 0.0, []
        for regression in self.regressions:
            log, slope = _terms(regression, coefficients)
            weight = weights[regression.part.subject]
            value += float((weight * log).sum())
            slopes.append(slope * weight[:, None])
        return value, slopes


@np.errstate(all="ignore")
def _terms(regression: Regression, coefficients: list[Floats]) -> tuple[Floats, Floats]:
    """(Each row's log-likelihood, its derivative by each predictor)"""
    from scipy.special import ndtr

    part, outcome, floor = regression[:3]
    eta = part.design.linear_predictor(coefficients[part.predictor])
    rows = np.arange(len(outcome))
    if (np.diff(eta[:1]) > 0).any():  # The cuts are out of order.
        return np.full(len(rows), np.nan), np.full(eta.shape, np.nan)
    padded = np.pad(eta, ((0, 0), (1, 1)), constant_values=((0, 0), (np.inf, -np.inf)))
    passed = padded[rows, outcome]
    missed = padded[rows, outcome + 1]
    lowest = padded[rows, floor]
    # P = Phi(passed) - Phi(missed), and where lower outcomes are recorded as this one, 1 - Phi(lowest) more.
    side = np.where(missed > 0, -1.0, 1.0)  # Subtract in the thin tail, where digits are kept.
    chance = side * (ndtr(side * passed) - ndtr(side * missed)) + ndtr(-lowest)
    slope = np.zeros(padded.shape)
    for column, sign, value in ((outcome, 1, passed), (outcome + 1, -1, missed), (floor, -1, lowest)):
        slope[rows, column] += sign * np.exp(-value * value / 2) / (np.sqrt(2 * np.pi) * chance)
    return np.log(chance), slope[:, 1:-1]


def lay_out_regressions(structure: Structure, visits: Visits) -> ProbitBlock:
    model, graph = structure.model, graph_of(structure.model)
    ordered, later = ordered_of(model), ~visits.first
    joint = ordered.method == "joint"
    state = visits.allowed.argmax(axis=1)
    before = np.roll(state, 1)
    at_visits = visits.frame(time_scale_of(model))
    at_visits[CURRENT] = pd.Categorical.from_codes(state, pd.Index(model.states))
    pairs = _pairs(model, visits, at_visits)

    def regression(group: str, frame: pd.DataFrame, used: Bools, outcome: Ints, floor: Ints | int = 0) -> Regression:
        predictor = structure.by_group[group]
        design = structure.design(predictor, frame[used], lambda row: visits.table.place(visits.position[used][row]))
        part = Part(predictor.number, design, visits.subject_number[used])
        floors = np.broadcast_to(floor, len(used))[used]
        return Regression(part, outcome[used].astype(int), floors, np.flatnonzero(used), frame is pairs)

    regressions = []
    no_exit_yet = later
    for name in model.exits:
        eligible = graph.mask(exit_sources(model, name))[before] & (no_exit_yet if joint else later)
        taken = state == model.states.index(name)
        regressions.append(regression(f"exit {name}", pairs, eligible, taken.astype(int)))
        no_exit_yet = no_exit_yet & ~(eligible & taken)

    rank = np.array([ordered.states.index(name) if name in ordered.states else -1 for name in model.states])
    # A recovery to an earlier stage was recorded as staying, so a stay has the chance of those too.
    floor = stage_floors(model)[rank[before]] * (state == before) * joint
    regressions.append(regression(ORDERED, pairs, no_exit_yet & (rank[before] >= 0), rank[state], floor))

    for name in fitted_side_outcomes(model):
        group = f"side outcome {name}"
        values = visits.columns[name].to_numpy()
        applies = graph.mask(structure.by_group[group].group.levels[CURRENT])[state]
        regressions.append(regression(group, at_visits, applies & ~np.isnan(values), (values == 1).astype(int)))
    return ProbitBlock(regressions, visits.subject_number)


def _pairs(model: Model, visits: Visits, at_visits: pd.DataFrame) -> pd.DataFrame:
    """For the pair of visits that ends at each row: the covariates of the earlier, at the time of the later."""
    scale = time_scale_of(model)
    earlier = at_visits.iloc[visits.interval_row].reset_index(drop=True).rename(columns={CURRENT: PREVIOUS})
    # The moment of a death must not predict it, so that pair takes the time when the next visit was due.
    due = np.maximum(visits.time, earlier[scale.column].to_numpy() + cycle_of(model))
    time = np.where(visits.timed & ~visits.first, due, visits.time)
    return scale.moved(earlier, time).assign(**{ELAPSED: np.diff(visits.time, prepend=0)})
