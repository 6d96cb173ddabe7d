"""Cohorts whose visits may follow from their records, simulated without Sojourn."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

STATES = np.array(["well", "ill", "dead"])
WELL, ILL, DEAD = range(3)
YEARS = 6


def fixed(record):
    return np.ones(len(record))


def recalled(record):
    """The ill are seen four times as often."""
    return np.where(record == ILL, 0.4, 1.6)


def until_diagnosis(record):
    return np.where(record == ILL, np.inf, 1.0)


def clinic(subjects, seed, gap_after=fixed, *, effect=lambda x: 0.4 * x, recovery=0.15, error=0.0):
    """Illness and death, with exact deaths and dropout. Everyone enters well, between 0 and 2.

    `effect` is that of x on the log-rate of falling ill, and `error` the chance that a later visit records the wrong
    living state. The marker m is normal, with a mean of 0 in the well and 2 in the ill.
    """
    rng = np.random.default_rng(seed)
    x, time = rng.normal(size=subjects), rng.uniform(0, 2, subjects)
    rates = np.zeros((subjects, 3, 3))
    rates[:, WELL, ILL], rates[:, WELL, DEAD] = 0.25 * np.exp(effect(x)), 0.06
    rates[:, ILL, WELL], rates[:, ILL, DEAD] = recovery, 0.3
    end = time + np.minimum(YEARS + 0.5, rng.exponential(10, subjects) + 1)
    who, state, record, rows = np.arange(subjects), np.zeros(subjects, int), np.zeros(subjects, int), []
    while len(who):
        marker = np.where(state[who] == DEAD, np.nan, rng.normal(2.0 * state[who]))
        rows.append((who, time[who], STATES[record[who]], x[who], marker, np.full(len(who), int(not rows))))
        due = time + gap_after(record) * rng.uniform(0.8, 1.2, subjects)
        who = moving = who[(state[who] != DEAD) & (due[who] < end[who])]
        while len(moving):  # Each way out has its own exponential clock.
            with np.errstate(divide="ignore"):
                waits = rng.exponential(size=(len(moving), 3)) / rates[moving, state[moving]]
            time[moving] = np.minimum(time[moving] + waits.min(axis=1), due[moving])
            moved = time[moving] < due[moving]
            state[moving[moved]] = waits.argmin(axis=1)[moved]
            moving = moving[moved & (state[moving] != DEAD)]
        record = np.where((state != DEAD) & (rng.random(subjects) < error), 1 - state, state)
    return _frame(rows, ["id", "t", "state", "x", "m", "known"])


def survey(clusters, seed, size=10, **options):
    """Households of two share one history, and lie in clusters. Of those who are never recorded ill, 1 in 3 is kept."""
    data = clinic(clusters * size, seed, **options)
    rng = np.random.default_rng([seed, 1])
    weight = np.where((data.state == "ill").groupby(data.id).any(), 1.0, 3.0)
    kept = rng.random(len(weight)) * weight < 1
    data = data.assign(w=weight[data.id], area=data.id // size)[kept[data.id]]
    return pd.concat([data, data.assign(id=data.id + clusters * size)], ignore_index=True)


def graded(subjects, seed, effect=lambda x: 0.3 * x):
    """Yearly grades from an ordered probit on the last grade and x, with a probit for death."""
    rng, names = np.random.default_rng(seed), np.array(["none", "mild", "severe", "dead"])
    who, x, grade, rows = np.arange(subjects), rng.normal(size=subjects), rng.choice(3, subjects, p=[0.6, 0.3, 0.1]), []
    for year in range(YEARS):
        rows.append((who, np.full(len(who), float(year)), names[grade], x[who]))
        stays = (grade < 3) & (rng.random(len(who)) < 0.9)
        who, grade = who[stays], grade[stays]
        dies = rng.random(len(who)) < ndtr(-1.7 + 0.4 * grade)
        grade = np.where(dies, 3, np.searchsorted([0.8, 2.2], rng.normal(1.4 * grade + effect(x[who]))))
    return _frame(rows, ["id", "t", "state", "x"])


def _frame(rounds, names):
    columns = (np.concatenate(own) for own in zip(*rounds, strict=True))
    return pd.DataFrame(dict(zip(names, columns, strict=True))).sort_values(["id", "t"], ignore_index=True)
