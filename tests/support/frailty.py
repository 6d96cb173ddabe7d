"""A frailty done plainly, with none of Sojourn's code: SciPy's solvers under a fine fixed rule, and a simulator."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import sojourn

from support.cohorts import RATES, STATES, intercepts, model
from support.oracle import generator

Z = np.linspace(-9, 9, 145)
NORMAL = np.exp(-(Z**2) / 2) / np.exp(-(Z**2) / 2).sum()
ENROLLED = {"states": ["well"], "at": 0, "enrolled": ["well", "ill"]}


def frail_model(sd=0.8, frailty=None, values=None, formula="1", **tables):
    """That of `support.cohorts`, with its values."""
    values = intercepts() | {"frailty: log_sd": float(np.log(sd))} | (values or {})
    return model(formula, frailty=frailty or {}, values=values, **tables)


def generators(sd, frail=RATES, rates=RATES, states=STATES, z=Z):
    """Q [z, from, to]"""
    moved = generator(states, {name: rates[name] for name in frail})
    return generator(states, rates) + moved * np.expm1(sd * z)[:, None, None]


def constant(q):
    return lambda start, end: expm(q * (end - start))


def ageing(q_at):
    """P(start, end) [z, from, to], by the forward equations."""

    def move(start, end):
        shape = q_at(start).shape
        identity = np.broadcast_to(np.eye(shape[1]), shape).ravel()

        def slope(time, p):
            return (p.reshape(shape) @ q_at(time)).ravel()

        return solve_ivp(slope, (start, end), identity, "DOP853", rtol=1e-11, atol=1e-14).y[:, -1].reshape(shape)

    return move


def forward(rows, vector, move, q_at, evidence=None, states=STATES):
    """[z, states]: the chance of one subject's rows and last state, from a `vector` at the first. Deaths are exact."""
    says = evidence or (lambda row: np.array([state.startswith(row.state) for state in states], float))
    rows = list(rows.itertuples())
    vector = vector * says(rows[0])
    for before, row in pairwise(rows):
        vector = (vector[..., None, :] @ move(before.t, row.t))[:, 0]
        if row.state == "dead":
            vector = (vector[:, None] @ q_at(row.t).clip(0))[:, 0]
        vector = vector * says(row)
    return vector


def minus2loglik(frame, by, joint, enrolled=lambda rows: 1.0):
    """Each function gives a chance [z] for one subject's rows."""
    total = 0.0
    for _, unit in frame.groupby(by):
        subjects = [rows for _, rows in unit.groupby("id")]
        top, bottom = (np.prod([own(rows) + 0 * Z for rows in subjects], axis=0) for own in (joint, enrolled))
        total -= 2 * np.log((top @ NORMAL) / (bottom @ NORMAL))
    return total


def cohort(units, size=1, sd=0.8, seed=0, entry=(0, 0), visits=4, selected=True, rates=RATES):
    """Everyone is well at 0, and is then seen yearly from their entry, if alive.

    If `selected`, a unit is lost when any of it has died by then. Otherwise another takes the place of the dead.
    """
    rng, base, rows = np.random.default_rng(seed), generator(STATES, rates), []

    def history(factor):
        time, state, seen = 0.0, 0, []
        for visit in rng.uniform(*entry) + np.arange(visits + 1):
            while state != 2 and (time := time + rng.exponential(-1 / base[state, state] / factor)) < visit:
                state = (base[state].clip(0).cumsum() > rng.random() * -base[state, state]).argmax()
            time = min(time, visit)
            seen.append((time, STATES[state]))
            if state == 2:
                break
        return seen if len(seen) > 1 else None

    for unit in range(units):
        factor, members = np.exp(sd * rng.normal()), []
        while len(members) < size:
            if seen := history(factor):
                members.append(seen)
            elif selected:
                factor, members = np.exp(sd * rng.normal()), []
        # A unit's subjects lie far apart in the data.
        rows += [(unit + units * own, *row, f"u{unit}") for own, seen in enumerate(members) for row in seen]
    return pd.DataFrame(rows, columns=["id", "t", "state", "centre"]).sort_values(["id", "t"], ignore_index=True)


def values_of(estimate):
    return estimate.table()["estimate"].to_numpy()


def without_draws(source, *profile, **options):
    return sojourn.predict(source, *profile, draws=0, **options)
