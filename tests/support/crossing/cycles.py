"""Paths of models that move in cycles: one throw for death by the life table, and one for the other moves."""

import numpy as np

from support.crossing.case import DEAD, ILL, STATES, WELL
from support.crossing.paths import Moves, Paths
from support.crossing.terms import MALE_RATIO, TABLE_AGES, TABLE_HAZARDS

SLOPE = 0.04  # Of the log of a chance on age, in an expression.
RATIO = 1.8  # Of a later chance to an earlier one, between pieces or matrices.
MATRIX_GAP = 5  # The two matrices are this many years either side of the middle age.
X_RATIO = 1.6  # Of the chance of falling ill, in an expression.


def middle_age(case):
    return 4 if case.clock == "no age" else 70


def listed_chances(case):
    """The base of each yearly chance, apart from those that come from the life table."""
    return {move: float(np.exp(own["Intercept"])) * 0.7 for move, own in case.rates.items() if "life table" not in own}


def mortality_factors(case):
    return {move[0]: float(np.exp(own["Intercept"])) for move, own in case.rates.items() if "life table" in own}


def yearly_chances(case, people, state, age):
    """[people, states], of leaving for each."""
    beyond = age - middle_age(case)
    if case.table == "expression":
        growth = np.exp(SLOPE * beyond)
    elif case.table == "pieces":
        growth = np.where(beyond <= 1e-9, 1.0, RATIO)
    else:
        growth = np.interp(beyond, [-MATRIX_GAP, MATRIX_GAP], [1.0, RATIO])
    base = np.zeros((STATES, STATES))
    for move, chance in listed_chances(case).items():
        base[move] = chance
    chances = base[state] * growth[:, None]
    if case.table == "expression":
        chances[(state == WELL) & (people["x"] == 1), ILL] *= X_RATIO
    return chances


def cycle_chances(case, yearly):
    if case.conversion == "divide":
        return yearly * case.cycle_length
    leaving = np.maximum(yearly.sum(axis=1, keepdims=True), 1e-300)
    return yearly / leaving * (1 - (1 - leaving) ** case.cycle_length)


def table_survival(case, people, state, age):
    """Over one cycle, part by part between the table's ages."""
    factors = mortality_factors(case)
    factor = np.array([factors.get(own, 0.0) for own in range(STATES)])[state]
    survival = np.ones(len(state))
    for low, high, hazard in zip(TABLE_AGES, [*TABLE_AGES[1:], np.inf], TABLE_HAZARDS, strict=True):
        years = np.minimum(age + case.cycle_length, high) - np.maximum(age, low)
        inside = years > 0
        yearly = 1 - np.exp(-hazard * np.where(people["male"][inside], MALE_RATIO, 1.0))
        survival[inside] *= (1 - factor[inside] * yearly) ** years[inside]
    return survival


def follow_cycles(case, people, first, start, end, rng, treatment=None):
    """Paths over the same whole number of cycles for everyone."""
    state, rounds = first.copy(), []
    for number in range(round((end[0] - start[0]) / case.cycle_length)):
        time = start + number * case.cycle_length
        age = case.moment(people, time)["age"]
        chances = cycle_chances(case, yearly_chances(case, people, state, age))
        if treatment:
            factor = treatment.factor(time - treatment.begins(people, start))
            for source, target in treatment.moves:
                chances[state == source, target] *= factor[state == source]
        pick = (chances.cumsum(axis=1) <= rng.random(len(state))[:, None]).sum(axis=1)
        following = np.where(pick < STATES, pick, state)
        if case.life_table != "none":
            following[rng.random(len(state)) > table_survival(case, people, state, age)] = DEAD
        who = np.flatnonzero(following != state)
        rounds.append(Moves(who, time[who] + case.cycle_length, state[who], following[who]))
        state = following
    return Paths(start, first, rounds)
