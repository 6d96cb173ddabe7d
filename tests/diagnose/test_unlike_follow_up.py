"""Under a true model, expected figures stay near the observed however follow-up is arranged, or a warning is given."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from scipy.special import ndtr

import sojourn

from support.cohorts import RATES, STATES, model
from support.oracle import generator


def path(rng, end, start=0.0, state=0, frailty=1.0):
    """(Time, state) of each move up to the end, from the start."""
    q, moves = generator(STATES, RATES) * frailty / 2, [(start, state)]
    while state != 2 and (start := start + rng.exponential(-1 / q[state, state])) < end:
        state = rng.choice(3, p=q[state].clip(0) / -q[state, state])
        moves.append((start, state))
    return moves


def seen(moves, times):
    """Rows for the visits of the living, and for any death."""
    rows = [(time, [state for when, state in moves if when <= time][-1]) for time in times]
    return [row for row in rows if row[1] != 2] + moves[-1:] * (moves[-1][1] == 2)


def frame(subject, *columns):
    rng = np.random.default_rng(0)
    rows = [(number, *row) for number in range(1500) for row in subject(rng, number % 2)]
    data = pd.DataFrame(rows, columns=["id", "t", "state", *columns])
    return data.assign(state=data.state.map(lambda own: own if isinstance(own, str) else STATES[own]))


def assessed(chosen, data):
    return sojourn.assess(sojourn.fit(chosen, data, intervals="wald"), data, 19)


def test_follow_up_that_a_covariate_sets():
    data = frame(
        lambda rng, x: [(*row, x) for row in seen(path(rng, 10 - 7 * x, frailty=3**x), range(11 - 7 * x))], "x"
    )
    found = assessed(model(transitions=dict.fromkeys(RATES, "x")), data)
    late = found.prevalence.query("state == 'ill'").iloc[-1]
    alive = expm(generator(STATES, RATES) / 2 * late.time)[0, :2]  # Only those with x = 0 are left.
    assert late.expected == pytest.approx(alive[1] / alive.sum(), abs=0.04)
    assert found.transitions.z.abs().max() < 3.5


def test_visits_and_then_continuous_observation():
    def subject(rng, _):
        moves = path(rng, 6)
        early = [(*row, "exact" if row[1] == 2 else "visit") for row in seen(moves, range(4)) if row[0] <= 3]
        late = [row for row in moves if row[0] > 3] + [(6, moves[-1][1])] * (moves[-1][1] != 2)
        return early + [(*row, "continuous") for row in late]

    data, chosen = frame(subject, "kind"), model(data={"observation": "kind"})
    last = sojourn.predictive(sojourn.fit(chosen, data, intervals="wald"), data, 1).groupby("id").last()
    assert ((last.state == "dead") | (last.t == 6)).all()


def test_deaths_known_after_visits_stop():
    def subject(rng, _):
        moves = path(rng, 10)
        return seen(moves, range(min(10, int(rng.exponential(3)) + 1))) + [(10, "alive")] * (moves[-1][1] != 2)

    data = frame(subject)
    replicas = sojourn.predictive(sojourn.fit(model(), data, intervals="wald"), data, 6)
    assert replicas.state.isin(STATES[:2]).sum() / 6 == pytest.approx(data.state.isin(STATES[:2]).sum(), rel=0.04)


def test_a_covariate_that_follows_the_state_is_warned_of():
    def subject(rng, _):
        return [(*row, int(rng.random() < 0.2 + 0.6 * (row[1] == 1))) for row in seen(path(rng, 4), range(5))]

    with pytest.warns(sojourn.SojournWarning, match='"x" follows the recorded state'):
        assessed(model("x"), frame(subject, "x"))


def test_a_probits_deaths_at_their_own_dates_count_at_the_visit_that_was_due():
    def subject(rng, _):
        rows = [(0, 0)]
        for time in range(4):
            if rng.random() < ndtr(-1.2):
                return [*rows, (time + rng.random(), 2)]
            rows.append((time + 1, int(rng.random() < 0.3)))
        return rows

    probit = sojourn.Model(
        kind="ordered-probit",
        states=STATES,
        data={"time": "t", "exact": ["dead"]},
        ordered={"states": STATES[:2], "formula": "1"},
        exits={"dead": "1"},
    )
    survival = assessed(probit, frame(subject)).survival
    for column in ("observed", "expected"):
        assert survival[column].to_numpy() == pytest.approx(ndtr(1.2) ** np.floor(survival.time + 1e-9), abs=0.03)
