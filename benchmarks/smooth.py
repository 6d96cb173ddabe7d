"""Coverage and speed of s(), for docs/smooth.md. The cohorts come from a simulator that shares no code with Sojourn."""

import argparse
import os
import tomllib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd

import sojourn

from common import CORES, REFERENCE, case, print_header, print_machine, print_row, timed

SUBJECTS, VISITS, GAP = 1000, 5, 2.0
AGES = np.arange(62.0, 91, 2)  # Where the curve is judged. People enter from 60 to 85.
GRID = np.linspace(60, 100, 4001)
EFFECT = 0.5
ONSET = {
    "straight": lambda age: 0.05 * np.exp(0.08 * (age - 75)),
    "plateau": lambda age: 0.01 + 0.09 / (1 + np.exp(-(age - 70) / 3)),
    "hump": lambda age: 0.03 * np.exp(1.2 * np.exp(-(((age - 76) / 6) ** 2))),
}
MODEL = sojourn.Model(
    states=["well", "ill", "dead"],
    data={"time": "age", "exact": ["dead"]},
    transitions={"well -> ill": "s(age) + x", "well -> dead": "age", "ill -> dead": "age"},
)


def mortality(age):
    return 0.025 * np.exp(0.09 * (age - 75))


def event_ages(rate, start, ratio, rng):
    """By inverting the cumulative hazard on a fine grid."""
    cumulative = np.append(0, np.cumsum(rate((GRID[1:] + GRID[:-1]) / 2) * np.diff(GRID)))
    target = np.interp(start, GRID, cumulative) + rng.exponential(size=len(start)) / ratio
    return np.interp(target, cumulative, GRID, right=np.inf)


def cohort(truth, subjects, rng):
    """Illness is seen only at visits, and death when it happens."""
    entry, x = rng.uniform(60, 85, subjects), rng.integers(2, size=subjects)
    onset, death = event_ages(ONSET[truth], entry, np.exp(EFFECT * x), rng), event_ages(mortality, entry, 1.0, rng)
    death = np.where(onset < death, event_ages(mortality, onset, 3.0, rng), death)
    gaps = np.pad(GAP * rng.uniform(0.8, 1.2, (subjects, VISITS)), ((0, 0), (1, 0)))
    ages = entry[:, None] + gaps.cumsum(axis=1)
    who, visit = np.nonzero(ages < death[:, None])
    seen = {"id": who, "age": ages[who, visit], "state": np.where(ages[who, visit] < onset[who], "well", "ill")}
    died = np.flatnonzero(death < ages[:, -1])
    rows = pd.concat([pd.DataFrame(seen), pd.DataFrame({"id": died, "age": death[died], "state": "dead"})])
    return rows.assign(x=x[rows["id"]]).sort_values(["id", "age"], ignore_index=True)


def replicate(truth, subjects, seed):
    """(Whether the rate is covered at each age, whether the effect is, the curve's degrees of freedom), or None."""
    fit = sojourn.fit(MODEL, cohort(truth, subjects, np.random.default_rng([seed, len(truth)])), progress=False)
    if not fit.converged:
        return None
    rates = sojourn.predict(fit, {"x": 0}).rates(AGES).where(transition="well -> ill").table()
    true, effect = ONSET[truth](AGES), fit.parameters().set_index("parameter").loc["well -> ill: x"]
    covered = ((rates["lower"] <= true) & (true <= rates["upper"])).to_numpy()
    return covered, effect["lower"] <= EFFECT <= effect["upper"], fit.smoothness()["edf"][0]


def coverage(truths, cohorts, subjects, workers):
    print(f"{cohorts} cohorts of {subjects:,} for each truth. Coverage is of 95% intervals.\n")
    print_header(
        "Truth", "Rate, over all ages", "Worst and best age", "Effect of x", "Median edf", "Edf below 1.5", "Failed"
    )
    os.environ["SOJOURN_THREADS"] = "1"
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        for truth in truths:
            results = list(pool.map(partial(replicate, truth, subjects), range(cohorts)))
            covered, effects, edf = map(np.array, zip(*filter(None, results), strict=True))
            by_age, error = covered.mean(axis=0), covered.mean(axis=1).std() / np.sqrt(len(covered))
            print_row(
                truth,
                f"{covered.mean():.1%} ± {error:.1%}",
                f"{by_age.min():.1%}, {by_age.max():.1%}",
                f"{effects.mean():.1%}",
                f"{np.median(edf):.2f}",
                f"{(edf < 1.5).mean():.0%}",
                results.count(None),
            )


def speed():
    """The biomarker cohort, with the spline that it was simulated from and with s(age) in its place."""
    path, data = case("biomarker-cohort")
    tables, onset, ages = tomllib.loads(path.read_text()), "A-N- -> A+N-", [55, 65, 75, 85]
    tables["life_table"]["file"] = str(path.parent / tables["life_table"]["file"])
    print_header("Formula", "Seconds", "AIC", *(f"Rate at {age}" for age in ages))
    for formula in (tables["transitions"][onset], "s(age)"):
        model = sojourn.Model(**tables | {"transitions": tables["transitions"] | {onset: formula}})
        seconds, fit = timed(partial(sojourn.fit, model, data, progress=False), 3)
        rates = sojourn.predict(fit, {"sex": "female"}, draws=0).rates(ages).where(transition=onset).table()
        print_row(f"`{formula}`", f"{seconds:.1f}", f"{fit.aic:.1f}", *(f"{own:.3f}" for own in rates["estimate"]))
    print()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=200, help="for each truth; 0 for the timing alone")
    parser.add_argument("--subjects", type=int, default=SUBJECTS)
    parser.add_argument("--truths", nargs="+", choices=ONSET, default=list(ONSET))
    parser.add_argument("--workers", type=int, default=CORES)
    parser.add_argument("--no-timing", action="store_true")
    arguments = parser.parse_args()
    print_machine()
    if REFERENCE.is_dir() and not arguments.no_timing:
        speed()
    if arguments.cohorts:
        coverage(arguments.truths, arguments.cohorts, arguments.subjects, arguments.workers)
