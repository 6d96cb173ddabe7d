"""Paths in continuous time, by thinning (Lewis and Shedler): no grid, and so no error but chance."""

import numpy as np

from support.crossing.case import some
from support.crossing.paths import Moves, Paths
from support.crossing.terms import design_matrix


class Rates:
    def __init__(self, case):
        self.case = case
        self.terms = sorted({term for coefficients in case.rates.values() for term in coefficients})
        self.coefficients = np.array([[own.get(term, 0.0) for own in case.rates.values()] for term in self.terms])
        self.source, self.target = np.array(list(case.rates)).T

    def design(self, people, time, last_row):
        if self.case.step == "number":
            time = np.floor(time / self.case.step_length) * self.case.step_length
        if self.case.step == "visit":
            time = np.where(np.isnan(last_row), time, last_row)
        return design_matrix(self.terms, self.case.moment(people, time))

    def at(self, people, time, last_row):
        """[people, transitions]"""
        return np.exp(self.design(people, time, last_row) @ self.coefficients)

    def most(self, people, start, end, last_row):
        """A bound on each rate between two times. Each term is monotone, so it is greatest at one of them."""
        early, late = self.design(people, start, last_row), self.design(people, end, end)
        positive, negative = np.maximum(self.coefficients, 0), np.minimum(self.coefficients, 0)
        return np.exp(np.maximum(early, late) @ positive + np.minimum(early, late) @ negative)


def follow_rates(case, people, first, start, end, rng, treatment=None, last_row=None, makes_row=None):
    """Paths from `start` to `end`, which have a time for each person.

    `last_row` is the time of each person's last row, or NaN. `makes_row[person, state]` says which entries are
    recorded when they happen. Both matter only with step = "visit".
    """
    rates, state, time, rounds = Rates(case), first.copy(), start.copy(), []
    last_row = np.full(len(state), np.nan) if last_row is None else last_row.copy()
    most = rates.most(people, start, end, last_row)
    treated = [move in treatment.moves for move in case.rates] if treatment else []
    begins = treatment.begins(people, start) if treatment else start
    while len(who := np.flatnonzero((time < end) & np.isin(state, rates.source))):
        possible = state[who, None] == rates.source
        ceiling = (most[who] * possible).sum(axis=1)
        stop = end[who]
        if treatment:  # Its bound holds only up to when it begins, or from then on.
            ceiling *= treatment.most_from(time[who] - begins[who])
            stop = np.where(time[who] < begins[who], np.minimum(begins[who], stop), stop)
        time[who] = np.minimum(time[who] + rng.exponential(1 / ceiling), stop)
        proposed = time[who] < stop
        who, ceiling, possible = who[proposed], ceiling[proposed], possible[proposed]

        now = rates.at(some(people, who), time[who], last_row[who]) * possible
        if treatment:
            now[:, treated] *= treatment.factor(time[who] - begins[who])[:, None]
        cumulative = now.cumsum(axis=1)
        assert np.all(cumulative[:, -1] <= ceiling * (1 + 1e-9)), "A term is not monotone."
        pick = (cumulative < rng.uniform(0, ceiling)[:, None]).sum(axis=1)
        accepted = pick < len(rates.target)
        who, target = who[accepted], rates.target[pick[accepted]]

        rounds.append(Moves(who, time[who], state[who], target))
        state[who] = target
        if makes_row is not None:
            recorded = who[makes_row[who, target]]
            last_row[recorded] = time[recorded]
    return Paths(start, first, rounds)
