"""Small models and simulated data, made without Sojourn's simulator."""

import io
import warnings

import numpy as np
import pandas as pd

import sojourn

from support.oracle import generator

STATES = ["well", "ill", "dead"]
RATES = {"well -> ill": 0.25, "well -> dead": 0.06, "ill -> well": 0.15, "ill -> dead": 0.3}
# The true model of `clinics.graded`.
PROBIT = sojourn.Model(
    kind="ordered-probit",
    states=["none", "mild", "severe", "dead"],
    data={"time": "t"},
    ordered={"states": ["none", "mild", "severe"], "formula": "previous + x"},
    exits={"dead": "previous"},
)


def model(formula="1", transitions=None, data=None, **tables):
    """Illness and death with recovery. `formula` is that of "well -> ill"."""
    return sojourn.Model(
        states=STATES,
        data={"time": "t", "exact": ["dead"]} | (data or {}),
        transitions=dict.fromkeys(RATES, "1") | {"well -> ill": formula} | (transitions or {}),
        **{"codes": {"state": {"alive": ["well", "ill"]}}} | tables,
    )


def intercepts(rates=RATES):
    return {f"{name}: Intercept": float(np.log(rate)) for name, rate in rates.items()}


def cohort(subjects=150, seed=0, effect=0.5, begin=0.0, vague=0.0):
    """Visits under `RATES`, with `effect` of x on falling ill. z and group have no effect."""
    rng, rows = np.random.default_rng(seed), []
    for subject in range(subjects):
        x, group, time, state = rng.integers(2), rng.choice(["a", "b", "c"]), begin + rng.uniform(0, 3), 0
        q = generator(STATES, RATES | {"well -> ill": RATES["well -> ill"] * np.exp(effect * x)})
        rows.append((subject, time, "well", x, rng.normal(), group))
        for visit in time + np.cumsum(rng.uniform(0.5, 1.5, 6)):
            while state != 2 and (time := time + rng.exponential(-1 / q[state, state])) < visit:
                state = rng.choice(3, p=q[state].clip(0) / -q[state, state])
            time = min(time, visit)
            rows.append(
                (
                    subject,
                    time,
                    "alive" if state != 2 and rng.random() < vague else STATES[state],
                    x,
                    rng.normal(),
                    group,
                )
            )
            if state == 2:
                break
    return pd.DataFrame(rows, columns=["id", "t", "state", "x", "z", "group"])


def rows(text):
    """A frame from lines of CSV, which may be indented."""
    return pd.read_csv(io.StringIO("\n".join(line.strip() for line in text.strip().splitlines())), dtype={"id": str})


def quiet_fit(*arguments, **options):
    """A fit whose warnings the test is not about."""
    with warnings.catch_warnings(action="ignore", category=sojourn.SojournWarning):
        return sojourn.fit(*arguments, progress=False, **options)


def estimates(fit, column="estimate"):
    return fit.parameters().set_index("parameter")[column]


def survival(formula="1", **tables):
    data = {"time": "t", "exact": ["dead"]} | tables.pop("data", {})
    return sojourn.Model(states=["alive", "dead"], data=data, transitions={"alive -> dead": formula}, **tables)


def lifetimes(subjects=80):
    rng = np.random.default_rng(1)
    x = np.arange(subjects) % 2
    time = rng.gamma(3, 1 + x)
    ends = pd.DataFrame({"id": range(subjects), "t": time.clip(max=6), "x": x, "w": rng.uniform(0.5, 3, subjects)})
    ends["state"] = np.where(time < 6, "dead", "alive")
    return ends, pd.concat([ends.assign(t=0.0, state="alive"), ends])
