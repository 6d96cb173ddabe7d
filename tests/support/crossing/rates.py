"""Paths in continuous time, by thinning (Lewis and Shedler): no grid, and so no error but chance."""

import numpy as np

from support.crossing.case import some
from support.crossing.paths import Moves, Paths
from support.crossing.terms import STAY_TERMS, TERMS, design_matrix


class Rates:
    def __init__(self, case):
        self.case = case
        self.terms = sorted({term for coefficients in case.rates.values() for term in coefficients})
        self.coefficients = np.array([[own.get(term, 0.0) for own in case.rates.values()] for term in self.terms])
        self.source, self.target = np.array(list(case.rates)).T

    def design(self, people, time, last_row, stay):
        if self.case.step == "number":
            time = np.floor(time / self.case.step_length) * self.case.step_length
        if self.case.step == "visit":
            time = np.where(np.isnan(last_row), time, last_row)
        return design_matrix(self.terms, self.case.moment(people, time) | {"stay": np.maximum(stay, 1e-300)})

    def at(self, people, time, last_row, stay):
        """[people, transitions]"""
        return np.exp(self.design(people, time, last_row, stay) @ self.coefficients + people["frailty"][:, None])

    def most(self, people, start, end, last_row):
        """A bound on each rate between two times. Each term is monotone, so it is greatest at one of them."""
        early, late = (
            self.design(people, start, last_row, 0 * end),
            self.design(people, end, end, end - people["entered"]),
        )
        positive, negative = np.maximum(self.coefficients, 0), np.minimum(self.coefficients, 0)
        log = np.maximum(early, late) @ positive + np.minimum(early, late) @ negative
        return np.exp(log + people["frailty"][:, None])

    def steady_stays(self, people, state, time, rng):
        """With a density that is the chance of staying so long at the rates of a time, on a fine grid."""
        (term,), width = set(self.terms) & set(STAY_TERMS), 0.1
        stays = np.arange(width / 2, 80, width)
        effect = TERMS[term].value({"stay": np.append(1.0, stays)})[:, None] * self.coefficients[self.terms.index(term)]
        ratio = np.exp(effect[1:] - effect[0])
        at_one = self.at(people, time, time, np.ones(len(time))) * (state[:, None] == self.source)
        below = np.exp(-at_one @ (width * (ratio.cumsum(axis=0) - ratio / 2)).T).cumsum(axis=1)
        return width * ((below < rng.random((len(time), 1)) * below[:, -1:]).sum(axis=1) + rng.random(len(time)))


def follow_rates(case, people, first, start, end, rng, treatment=None, last_row=None, makes_row=None):
    """Paths from `start` to `end`, which have a time for each person.

    `last_row` is the time of each person's last row, or NaN. `makes_row[person, state]` says which entries are
    recorded when they happen. Both matter only with step = "visit".
    """
    rates, state, time, rounds = Rates(case), first.copy(), start.copy(), []
    last_row = np.full(len(state), np.nan) if last_row is None else last_row.copy()
    entered = people["entered"].copy()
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

        now = rates.at(some(people, who), time[who], last_row[who], time[who] - entered[who]) * possible
        if treatment:
            now[:, treated] *= treatment.factor(time[who] - begins[who])[:, None]
        cumulative = now.cumsum(axis=1)
        assert np.all(cumulative[:, -1] <= ceiling * (1 + 1e-9)), "A term is not monotone."
        pick = (cumulative < rng.uniform(0, ceiling)[:, None]).sum(axis=1)
        accepted = pick < len(rates.target)
        who, target = who[accepted], rates.target[pick[accepted]]

        rounds.append(Moves(who, time[who], state[who], target))
        state[who], entered[who] = target, time[who]
        if makes_row is not None:
            recorded = who[makes_row[who, target]]
            last_row[recorded] = time[recorded]
    return Paths(start, first, rounds)
