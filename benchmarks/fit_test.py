"""The size and the power of the test of fit, on simulated cohorts.

python3 run.py benchmark fit_test [FIRST_SEED [COHORTS [PART_OF_A_NAME]]]

The three schedules get COHORTS each, 500 by default. The other true models get 3 in 5 of that, and the false 1 in 5.
"""

import sys
import warnings
from functools import partial
from math import log

import numpy as np

import sojourn
from sojourn._api.loading import open_fit
from sojourn._data.read_visits import read_visits
from sojourn._diagnose.assessment import p_of
from sojourn._diagnose.goodness_of_fit import find_misfit
from sojourn._inference.fitted_data import fitted_likelihood
from sojourn._parallel import run_tasks

from common import CORES, ROOT, print_header, print_machine, print_row

sys.path.append(str(ROOT / "tests"))
from support.clinics import clinic, graded, recalled, survey, until_diagnosis
from support.cohorts import PROBIT

RATES = {"well -> ill": 0.25, "well -> dead": 0.06, "ill -> well": 0.15, "ill -> dead": 0.3}
CONSTANT = sojourn.Model(
    states=["well", "ill", "dead"],
    data={"exact": ["dead"]},
    codes={"state": {"alive": ["well", "ill"]}},
    transitions=dict.fromkeys(RATES, "1"),
    values={f"{name}: Intercept": log(rate) for name, rate in RATES.items()},
)


def with_x(moves=RATES, data=None, **tables):
    formulas = dict.fromkeys(moves, "1") | {"well -> ill": "x"}
    data = {"time": "t", "exact": ["dead"]} | (data or {})
    return sojourn.Model(states=CONSTANT.states, data=data, transitions=formulas, **tables)


def with_term(term, effect, subjects, seed, **more):
    """From Sojourn's own simulator, with irregular visits, dropout and sets of states."""
    formulas, values = CONSTANT.transitions | {"well -> ill": term}, CONSTANT.values | {f"well -> ill: {term}": effect}
    design = {"entry": [0, 2], "follow_up": 6, "jitter": 0.9, "dropout_rate": 0.1, "coarsen": {"alive": 0.1}}
    truth = CONSTANT.replace(transitions=formulas, values=values, **more)
    return sojourn.simulate(truth, subjects=subjects, seed=seed, **design)


def curved(x):
    return 0.3 * x + 0.2 * (x**2 - 1)


RISING = partial(with_term, "I(age - 4)", log(1.25))
FRAIL = partial(with_term, "frail", log(3), cohort={"covariates": {"frail": [-1, 1]}})
ONWARD = with_x([name for name in RATES if name != "ill -> well"])
HIDDEN = with_x(
    data={"known": "known"},
    misclassification={"well as ill": "1", "ill as well": "1"},
    markers={"m": {"family": "normal", "states": {"well": "1", "ill": "1"}}},
)
SURVEYED = with_x(data={"weight": "w", "weight_kind": "sampling", "cluster": "area"})

# (What is true, the fitted model, the cohort for a seed, the share of COHORTS)
STUDIES = [
    ("True: fixed visits, 300 subjects", with_x(), partial(clinic, 300), 1),
    ("True: the ill are recalled sooner, 300", with_x(), partial(clinic, 300, gap_after=recalled), 1),
    ("True: visits stop at a diagnosis, 300", ONWARD, partial(clinic, 300, gap_after=until_diagnosis, recovery=0), 1),
    ("True: an ordered probit, 300", PROBIT, partial(graded, 300), 0.6),
    (
        "True: misclassification, a marker and recall, 300",
        HIDDEN,
        partial(clinic, 300, gap_after=recalled, error=0.1),
        0.6,
    ),
    ("True: weights that depend on outcomes, 60 clusters", SURVEYED, partial(survey, 60), 0.6),
    *(
        (f"False: {name}, {subjects:,}", model, partial(cohort, subjects), 0.2)
        for name, model, cohort in [
            ("falling ill rises by 25% a year", CONSTANT, RISING),
            ("an unseen half fall ill nine times as fast", CONSTANT, FRAIL),
            ("a curved effect is fitted as straight", with_x(), partial(clinic, effect=curved)),
            ("a curved effect in a probit", PROBIT, partial(graded, effect=curved)),
        ]
        for subjects in (300, 1000)
    ),
]


def p_value(model, cohort, seed):
    """That of `sojourn.assess`, without the replicas that only its bands need. NaN if there is no fit to test."""
    with warnings.catch_warnings(action="ignore", category=sojourn.SojournWarning):
        data = cohort(seed)
        try:
            fit = open_fit(sojourn.fit(model, data, progress=False))
        except sojourn.ConvergenceError:
            return np.nan
        if not fit.record.converged:
            return np.nan
        return p_of(find_misfit(fit, fitted_likelihood(fit, read_visits(model, data)), seed))


if __name__ == "__main__":
    first, cohorts, wanted = *sys.argv[1:], *["0", "500", ""][len(sys.argv) - 1 :]
    print_machine()
    print_header("Model", "Cohorts", "Not tested", "Rejected at 1%", "At 5%", "At 10%", "At 50%")
    for number, (name, model, cohort, share) in enumerate(STUDIES):
        if wanted in name:
            seeds = int(first) + number * int(cohorts) + np.arange(max(round(share * int(cohorts)), 1))
            found = np.array([p for _, p in run_tasks(partial(p_value, model, cohort), seeds.tolist(), CORES)])
            tested = found[~np.isnan(found)]
            rejected = (f"{(tested <= level).mean():.1%}" for level in (0.01, 0.05, 0.1, 0.5))
            print_row(name, len(found), len(found) - len(tested), *rejected)
