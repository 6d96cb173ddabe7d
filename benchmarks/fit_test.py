"""The size and the power of the test of fit, on simulated cohorts with irregular visits, sets and exact deaths.

python3 run.py benchmark fit_test [COHORTS]
"""

import sys
import warnings
from functools import partial
from itertools import product
from math import log

import numpy as np

import sojourn
from sojourn._parallel import run_tasks

from common import CORES, print_header, print_machine, print_row

RATES = {"well -> ill": 0.25, "well -> dead": 0.06, "ill -> well": 0.15, "ill -> dead": 0.3}
FITTED = sojourn.Model(
    states=["well", "ill", "dead"],
    data={"exact": ["dead"]},
    codes={"state": {"alive": ["well", "ill"]}},
    transitions=dict.fromkeys(RATES, "1"),
    values={f"{name}: Intercept": log(rate) for name, rate in RATES.items()},
)
DESIGN = {
    "entry": [0, 2],
    "follow_up": 6,
    "jitter": 0.9,
    "dropout_rate": 0.1,
    "coarsen": {"alive": 0.1},
}


def with_term(term, effect, **more):
    formulas = FITTED.transitions | {"well -> ill": term}
    return FITTED.replace(transitions=formulas, values=FITTED.values | {f"well -> ill: {term}": effect}, **more)


TRUTHS = {
    "The fitted model": FITTED,
    "Falling ill rises by 25% a year": with_term("I(age - 4)", log(1.25)),
    "An unseen half fall ill nine times as fast": with_term("frail", log(3), cohort={"covariates": {"frail": [-1, 1]}}),
}


def p_value(truth, subjects, seed):
    with warnings.catch_warnings(action="ignore", category=sojourn.SojournWarning):
        data = sojourn.simulate(truth, subjects=subjects, seed=seed, **DESIGN)
        return sojourn.assess(sojourn.fit(FITTED, data, progress=False), data, 39, seed=seed, progress=False).p


def run(name, subjects, cohorts):
    found = np.array([p for _, p in run_tasks(partial(p_value, TRUTHS[name], subjects), range(cohorts), CORES)])
    print_row(name, subjects, cohorts, *(f"{(found <= level + 1e-9).mean():.1%}" for level in (0.05, 0.1, 0.5)))


if __name__ == "__main__":
    print_machine()
    print_header("Truth", "Subjects", "Cohorts", "Rejected at 5%", "At 10%", "At 50%")
    (true, *others), cohorts = TRUTHS, int(sys.argv[1] if sys.argv[1:] else 200)
    run(true, 300, cohorts)
    for name, subjects in product(others, (300, 1000)):
        run(name, subjects, cohorts // 5)
