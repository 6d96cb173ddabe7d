"""The likelihood done plainly with SciPy, one matrix exponential at a time. It shares no code with Sojourn."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm


def generator(states, rates):
    """Q, from {"a -> b": rate}."""
    q = np.zeros((len(states), len(states)))
    for name, rate in rates.items():
        source, target = name.split(" -> ")
        q[states.index(source), states.index(target)] = rate
    return q - np.diag(q.sum(axis=1))


def stepwise(q_at, start, end, cuts=()):
    """P(start, end) for rates that are constant between cuts."""
    edges = [start, *(cut for cut in sorted(cuts) if start < cut < end), end]
    p = np.eye(len(q_at(end)))
    for low, high in pairwise(edges):
        p = p @ expm(q_at((low + high) / 2) * (high - low))
    return p


def solved(q_at, start, end, cuts=()):
    """P(start, end) from Kolmogorov's forward equation, solved tightly."""
    size = len(q_at(end))
    p = np.eye(size)
    for low, high in pairwise([start, *(cut for cut in sorted(cuts) if start < cut < end), end]):
        if high > low:
            inside = np.nextafter([low, high], [high, low])

            def slope(t, y, inside=inside):
                return (y.reshape(size, size) @ q_at(np.clip(t, *inside))).ravel()

            p = solve_ivp(slope, (low, high), p.ravel(), "DOP853", rtol=1e-12, atol=1e-14).y[:, -1].reshape(size, size)
    return p


def minus2loglik(frame, states, q_of, *, sets=None, exact=(), move=stepwise, cuts=(), start=None, evidence=None):
    """`frame` has id, t and state, in order. `q_of(row, time)` is Q under the covariates of a row.

    `start(row)` gives the state probabilities at a first row; by default the likelihood is conditional on it.
    `evidence(row)` replaces the plain reading of the state.
    """

    def plain(row):
        names = states if not isinstance(row.state, str) else (sets or {}).get(row.state, [row.state])
        return np.isin(states, names).astype(float)

    says, total = evidence or plain, 0.0
    for _, own in frame.groupby("id"):
        rows = list(own.itertuples())
        vector = says(rows[0]) * (start(rows[0]) if start else 1)
        for before, row in pairwise(rows):
            vector = vector @ move(lambda time, before=before: q_of(before, time), before.t, row.t, cuts)
            if row.state in exact:
                q = q_of(before, np.nextafter(row.t, -np.inf) if row.t > before.t else row.t)
                vector = vector @ (q - np.diag(np.diag(q)))
            vector = vector * says(row)
        total += getattr(rows[0], "w", 1) * np.log(vector.sum())
    return -2 * total
