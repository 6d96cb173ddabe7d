"""Rates that depend on the stay: the reference fits, a million paths, coverage, and the size of the Markov test.

python3 run.py benchmark stays [PART ...] [--cohorts N]     the parts are reference, paths, coverage, size and speed

The simulated data come from tests/support/renewal.py, which shares no code with Sojourn.
"""

import argparse
import json
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import sojourn

from common import REFERENCE, ROOT, in_processes, print_header, print_machine, print_row, timed

sys.path.append(str(ROOT / "tests"))
from support.reference import cav_with_stays
from support.renewal import Constant, Gompertz, Step, Weibull, follow, keys_of, panel, steady_stays

STATES = ["normal", "mci", "dementia", "dead"]
DEATHS = {(0, 3): Constant(-3.5), (1, 3): Constant(-2.2), (2, 3): Constant(-1.5)}
# Each has (hazards, the stay at the first row, the share who start in mci).
DESIGNS = {
    "Progression, all new": (DEATHS | {(0, 1): Weibull(-2.3, 0.4), (1, 2): Weibull(-1.8, 0.5)}, "new", 0.0),
    "Recoveries, steady inflow": (
        DEATHS | {(0, 1): Constant(-2.0), (1, 0): Weibull(-1.8, -0.3), (1, 2): Weibull(-1.8, 0.5)},
        "steady",
        0.3,
    ),
}
SUBJECTS = 800


def model_of(hazards, stay):
    return sojourn.Model(**keys_of(hazards, STATES), data={"time": "years", "exact": ["dead"], "stay": stay})


def cohort(hazards, stay, ill, subjects, seed):
    """Five visits, about two years apart."""
    rng = np.random.default_rng(seed)
    state = (rng.random(subjects) < ill).astype(int)
    before = state * steady_stays(hazards, 1, subjects, rng, 60) if stay == "steady" else np.zeros(subjects)
    times = np.vstack([np.zeros(subjects), rng.uniform(1.5, 2.5, (4, subjects))]).cumsum(axis=0)
    return panel(follow(hazards, state, before, times.max(), rng), STATES, times)


def reference(_):
    folder = REFERENCE / "peers" / "cav-semi-markov"
    whole = json.loads((folder / "expected.json").read_text())
    print_header("Shapes", "-2 log-likelihood", "Reference", "Largest gap in a shape", "Seconds", "With Wald's alone")
    for name, expected in (
        ("progression", whole),
        *((own, whole[own]) for own in ("weibull_by_state", "weibull_by_move")),
    ):
        model, shapes = cav_with_stays(expected)
        fitting = partial(sojourn.fit, model, folder / "data.csv", progress=False)
        quick = timed(partial(fitting, intervals="wald"), 3)[0]
        seconds, fit = timed(fitting)
        estimates = fit.parameters().set_index("parameter")["estimate"]
        gap = max(abs(1 + estimates[own] - shape) for own, shape in shapes.items())
        figures = f"{fit.minus2loglik:.3f}", f"{expected['minus2loglik']:.3f}", f"{gap:.4f}"
        print_row(name, *figures, f"{seconds:.1f}", f"{quick:.2f}")


def paths(_):
    hazards = {(0, 1): Weibull(-1.8, 0.5), (1, 0): Weibull(-1.2, -0.5), (1, 2): Step(-2, 1.0, 1.5)}
    hazards |= {(0, 3): Constant(-3.5), (1, 3): Gompertz(-3, 0.2), (2, 3): Weibull(-1.3, -0.6)}
    rng, people, ends = np.random.default_rng(0), 1_000_000, [0.5, 2, 5, 10]
    print_header("From", "Stay so far", "Probabilities", "Largest gap", "Largest z")
    for state, stay in ((0, 0.0), (1, 0.0), (1, 1.0), (1, "steady")):
        before = steady_stays(hazards, state, people, rng, 40) if stay == "steady" else np.full(people, stay)
        drawn = follow(hazards, np.full(people, state), before, ends[-1], rng)
        shares = np.ravel([np.bincount(drawn.at(end)[0], minlength=4) / people for end in ends])
        prediction = sojourn.predict(model_of(hazards, "new"), stay=stay)
        found = prediction.probabilities(start=0, end=ends, from_state=STATES[state]).table()["estimate"].to_numpy()
        z = (found - shares) / np.sqrt(found * (1 - found) / people)
        print_row(STATES[state], stay, len(z), f"{np.abs(found - shares).max():.5f}", f"{np.abs(z).max():.2f}")


def covered(design, seed):
    warnings.simplefilter("ignore", sojourn.SojournWarning)
    hazards, stay, ill = DESIGNS[design]
    model = model_of(hazards, stay)
    options = {"intervals": "wald"} if stay == "steady" else {}  # Its profiles would take most of an hour.
    try:
        fit = sojourn.fit(model, cohort(hazards, stay, ill, SUBJECTS, seed), progress=False, **options)
    except sojourn.ConvergenceError:  # It counts as a miss.
        truth = pd.Series(model.values).filter(like="stay()")
        return False, pd.DataFrame({"truth": truth, "estimate": np.nan, "covered": False})
    table = fit.parameters().set_index("parameter").filter(like="stay()", axis=0)
    truth = [model.values[name] for name in table.index]
    return fit.converged, table.assign(truth=truth, covered=(table["lower"] <= truth) & (truth <= table["upper"]))


def coverage(cohorts):
    print_header("Design", "Converged", "Transition", "Shape", "Median estimate", "Covered")
    for design in DESIGNS:
        converged, tables = zip(*in_processes(partial(covered, design), cohorts), strict=True)
        for name, truth in tables[0]["truth"].items():
            estimates, hits = np.transpose([own.loc[name, ["estimate", "covered"]].astype(float) for own in tables])
            figures = f"{1 + truth:g}", f"{1 + np.nanmedian(estimates):.3f}", f"{hits.mean():.1%}"
            print_row(design, f"{sum(converged)} of {cohorts}", name.partition(":")[0], *figures)


def markov_p(design, seed):
    warnings.simplefilter("ignore", sojourn.SojournWarning)
    hazards, stay, ill = DESIGNS[design]
    constant = {move: Constant(own.level) for move, own in hazards.items()}
    data = cohort(constant, stay, ill, SUBJECTS // 2, [seed, 1])
    fits = [sojourn.fit(model_of(own, stay), data, intervals="wald", progress=False) for own in (constant, hazards)]
    return sojourn.likelihood_ratio_test(*fits).p


def size(cohorts):
    print_header("Design, with a Markov truth", "Cohorts", "Rejected at 5%", "At 1%", "p that p is uniform")
    for design in DESIGNS:
        p = np.array(in_processes(partial(markov_p, design), cohorts))
        uniform = stats.kstest(p, "uniform").pvalue
        print_row(design, cohorts, f"{(p < 0.05).mean():.1%}", f"{(p < 0.01).mean():.1%}", f"{uniform:.2f}")


def speed(_):
    print_header("Design", "Subjects", "Fit, seconds", "A risk with its interval", "Occupancy at 41 times")
    for design, (hazards, stay, ill) in DESIGNS.items():
        for subjects in (SUBJECTS, 5000):
            data = cohort(hazards, stay, ill, subjects, 0)
            seconds, fit = timed(partial(sojourn.fit, model_of(hazards, stay), data, progress=False))
            prediction, start = sojourn.predict(fit), {"start": 0, "from_state": "mci"}
            risk = timed(partial(prediction.risk, "dementia", end=10, **start))[0]
            curve = timed(partial(prediction.occupancy, end=np.linspace(0, 10, 41), **start))[0]
            print_row(design, f"{subjects:,}", f"{seconds:.1f}", f"{risk:.2f}", f"{curve:.1f}")


if __name__ == "__main__":
    parts = {own.__name__: own for own in (reference, paths, coverage, size, speed)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--cohorts", type=int, default=200)
    arguments = parser.parse_args()
    print_machine()
    for part in arguments.parts:
        parts[part](arguments.cohorts)
        print()
