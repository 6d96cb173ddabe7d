"""A frailty on simulated cohorts: how often its sd is covered, and the size of the tests.

python3 run.py benchmark frailty [COHORTS [coverage|boundary|fit ...]]

Each row gets COHORTS, 200 by default. The size of the test of fit is measured only on request. The cohorts come from
a simulator that shares no code with Sojourn's.
"""

import sys
import time
import warnings
from functools import partial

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
from support.cohorts import STATES, quiet_fit
from support.frailty import ENROLLED, cohort

RATES = {"well -> ill": 0.2, "well -> dead": 0.08, "ill -> dead": 0.25}
PLAIN = sojourn.Model(states=STATES, data={"time": "t", "exact": ["dead"]}, transitions=dict.fromkeys(RATES, "1"))
LATE = PLAIN.replace(initial=ENROLLED)
# Each has a name, a model, and how its cohorts are made.
SUBJECTS = (
    "600 subjects, delayed entry",
    LATE.replace(frailty={}),
    {"units": 600, "sd": 1.0, "entry": (0, 3), "visits": 6},
)
CENTRES = "40 centres of 15", PLAIN.replace(frailty={"by": "centre"}), {"units": 40, "size": 15, "sd": 0.6}
FAMILIES = (
    "300 families of 2, delayed entry",
    LATE.replace(frailty={"by": "centre"}),
    {"units": 300, "size": 2, "sd": 0.8, "entry": (0, 3)},
)
FEW_CENTRES = "16 centres of 30", CENTRES[1], {"units": 16, "size": 30, "sd": 0.6}
NO_FRAILTY = [("300 subjects", PLAIN.replace(frailty={}), {"units": 300, "sd": 0.0})]


def interval(model, design, seed):
    """(The sd, the limits of its default interval)"""
    fit = quiet_fit(model, cohort(seed=seed, rates=RATES, **design))
    row = fit.parameters().set_index("parameter").loc["frailty: log_sd"]
    return np.exp(row[["estimate", "lower", "upper"]].to_numpy(float)).tolist()


def boundary_p(model, design, seed):
    data = cohort(seed=seed, rates=RATES, **design)
    fits = (quiet_fit(own, data, intervals="wald") for own in (model, model.replace(frailty=None)))
    return sojourn.likelihood_ratio_test(*fits).p


def misfit_p(model, design, seed):
    data = cohort(seed=seed, rates=RATES, **design)
    fit = open_fit(quiet_fit(model, data, intervals="wald"))
    return p_of(find_misfit(fit, fitted_likelihood(fit, read_visits(model, data)), seed))


def attempt(task, model, design, seed):
    with warnings.catch_warnings(action="ignore", category=sojourn.SojournWarning):
        try:
            return task(model, design, seed)
        except sojourn.SojournError:
            return None


def results(task, model, design, cohorts):
    """(Those that did not fail, the seconds that all took)"""
    start = time.perf_counter()
    found = [own for _, own in run_tasks(partial(attempt, task, model, design), list(range(cohorts)), CORES)]
    return np.array([own for own in found if own is not None]), f"{time.perf_counter() - start:.0f}"


def coverage(cohorts):
    print_header("Cohort", "True sd", "Failed", "Mean estimate", "Covered", "Too low", "Too high", "Seconds")
    for name, model, design in (SUBJECTS, CENTRES):
        found, seconds = results(interval, model, design, cohorts)
        (estimate, lower, upper), sd = found.T, design["sd"]
        shares = (f"{own.sum() / cohorts:.1%}" for own in ((lower <= sd) & (sd <= upper), upper < sd, sd < lower))
        print_row(name, sd, cohorts - len(found), f"{estimate.mean():.3f}", *shares, seconds)


def size(title, task, studies, cohorts):
    print_header(title, "Failed", "Rejected at 1%", "At 5%", "At 10%", "At 25%", "Seconds")
    for name, model, design in studies:
        found, seconds = results(task, model, design, cohorts)
        rejected = (f"{(found <= level).mean():.1%}" for level in (0.01, 0.05, 0.1, 0.25))
        print_row(name, cohorts - np.isfinite(found).sum(), *rejected, seconds)


PARTS = {
    "coverage": coverage,
    "boundary": partial(size, "Test of no frailty", boundary_p, NO_FRAILTY),
    "fit": partial(size, "Test of fit", misfit_p, [SUBJECTS, FAMILIES, FEW_CENTRES]),
}

if __name__ == "__main__":
    print_machine()
    for part in sys.argv[2:] or ["coverage", "boundary"]:
        PARTS[part](int(sys.argv[1]) if sys.argv[1:] else 200)
        print()
