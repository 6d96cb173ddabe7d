"""Is a true model calibrated, and do the intervals cover? Simulated cohorts, from a simulator apart from Sojourn.

    python benchmarks/validation.py [FIRST_SEED] [large|coverage|r]

"large" scores one big cohort of each shape, beside what full follow-up of the same people would have given.
"coverage" scores many small ones, against the figures of a big one.
"r" compares exactly timed events with riskRegression::Score.
"""

import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import sojourn

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
from support.followed import Shape, cohort, model_keys
from support.in_r import in_r

LARGE, SMALL, COHORTS = 30_000, 1_000, 150
LOST = Shape(dropout=0.08, ends=(3, 12))
# The shape, the endpoint and the horizon.
CASES = {
    "yearly visits": (Shape(), "dementia", 5),
    "visits 3 years apart": (Shape(every=3), "dementia", 6),
    "3 years, high mortality": (Shape(every=3, lethal=5), "dementia", 7),
    "yearly, dropout": (LOST, "dementia", 5),
    "3 years, dropout, deaths known longer": (replace(LOST, every=3, lethal=5, registry=True), "dementia", 7),
    "irregular visits, dropout": (replace(LOST, every=2, irregular=True, jitter=0), "dementia", 5),
    "seen sooner after mci, dropout": (replace(LOST, every=2, sooner=0.5, lethal=5), "dementia", 5),
    "misclassified, yearly, dropout": (replace(LOST, misclassified=True), "dementia", 5),
    "misclassified, 3 years, deaths known": (replace(LOST, every=3, misclassified=True, registry=True), "dementia", 7),
    "deaths found at visits, dropout": (replace(LOST, every=2, dated_deaths=False), "dementia", 5),
    "exact onset, dropout": (replace(LOST, exact_onset=True), "dementia", 5),
    "death, dropout": (LOST, "dead", 5),
}
COVERED = ["3 years, dropout, deaths known longer", "exact onset, dropout"]


def scored(case, people, seed, onset=1.0):
    """(The validation, the observed risk and the Brier score of its predictions under full follow-up)"""
    shape, endpoint, horizon = case
    rows, truth = cohort(shape, people, seed)
    model = sojourn.Model(**model_keys(shape, onset))
    result = sojourn.validate(model, rows, endpoint=endpoint, horizon=horizon)
    each = result.predictions()
    event = truth[endpoint].to_numpy()[each["subject"].astype(int)] <= horizon
    return result, event.mean(), np.mean((event - each["expected"]) ** 2)


def large(seed):
    print(f"{LARGE:,} people. 'full' is with nobody lost; 'naive' divides the observed risk by the risk of entry.")
    print(f"{'':42}  observed  full   observed/expected    worst group (z)  Brier   full   naive")
    cases = [(name, case, 1.0) for name, case in CASES.items()]
    cases += [(f"WRONG: rate of dementia x {onset}", CASES[COVERED[0]], onset) for onset in (0.67, 1.5)]
    for number, (name, case, onset) in enumerate(cases):
        result, risk, brier = scored(case, LARGE, seed + number, onset)
        scores, groups = result.scores.set_index("score"), result.calibration
        z = (groups["observed"] - groups["expected"]) / (groups["upper"] - groups["lower"]) * 3.92
        print(
            f"{name:42}  {scores.estimate['observed']:.4f}  {risk:.4f}  "
            + "{:.3f} ({:.3f} to {:.3f})".format(*scores.loc["ratio"])
            + f"  {z[z.abs().argmax()]:10.1f}     {scores.estimate['brier']:.4f}  {brier:.4f}  "
            f"{scores.estimate['observed'] / result.predictions()['risk'].mean():.2f}"
        )


def coverage(seed):
    print(f"Coverage of 95% intervals, in {COHORTS} cohorts of {SMALL}")
    for name in COVERED:
        _, risk, brier = scored(CASES[name], 3 * LARGE, seed)
        null = risk * (1 - risk)
        truth = {"observed": risk, "ratio": 1, "brier": brier, "null_brier": null, "scaled_brier": 1 - brier / null}
        covers, ratios = [], []
        for number in range(1, COHORTS + 1):
            result = scored(CASES[name], SMALL, seed + number)[0]
            scores, groups = result.scores.set_index("score"), result.calibration
            own = [scores.lower[score] <= value <= scores.upper[score] for score, value in truth.items()]
            covers.append([*own, groups["expected"].between(groups["lower"], groups["upper"]).mean()])
            ratios.append(scores.estimate["ratio"])
        shares = zip([*truth, "groups"], np.mean(covers, axis=0), strict=True)
        print(f"{name}: {', '.join(f'{score} {share:.1%}' for score, share in shares)}", end="; ")
        print(f"mean ratio {np.mean(ratios):.3f} (se {np.std(ratios) / COHORTS**0.5:.3f})")


def against_r(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=SMALL)
    times = rng.exponential(size=(3, SMALL)) / (0.1 * np.exp(np.outer([0.7, 0.5, 0], x)))
    rows = pd.DataFrame({"id": range(SMALL), "years": times.min(axis=0), "status": times.argmin(axis=0), "x": x})
    states = np.array(["well", "ill", "dead"])
    model = sojourn.Model(
        states=states.tolist(),
        data={"time": "years", "continuous": True},
        initial={"at": 0, "states": ["well"]},
        transitions={"well -> ill": "x", "well -> dead": "1"},
        values={"well -> ill: Intercept": -2.3, "well -> ill: x": 0.5, "well -> dead: Intercept": -2.3},
    )
    result = sojourn.validate(model, rows.assign(state=states[rows.status]), endpoint="ill", horizon=4)
    print(result.scores[3:].round(4).to_string(index=False))
    each = result.predictions()
    code = """library(survival); library(prodlim); library(riskRegression)
        out <- Score(list(m = d$risk), Hist(years, status) ~ x, d, times = 4, cause = 1, metrics = "brier",
                     summary = "ipa", cens.model = "cox")$Brier$score
        d$lost <- d$status == 0
        cox <- coxph(Surv(years, lost) ~ x, d, x = TRUE)
        stay <- predictCox(cox, times = pmin(d$years, 4), newdata = d, diag = TRUE)
        out$mean_weight <- mean((!d$lost | d$years > 4) / stay$survival)
        out$normalised <- out$Brier / out$mean_weight"""
    with tempfile.TemporaryDirectory() as folder:
        risks = pd.Series(each["risk"].to_numpy(), each["subject"].astype(int))
        print(in_r(code, rows.assign(risk=risks), Path(folder)).round(4).to_string(index=False))


if __name__ == "__main__":
    warnings.simplefilter("ignore", sojourn.SojournWarning)
    first_seed, study = int(sys.argv[1]) if sys.argv[1:] else 0, sys.argv[2] if sys.argv[2:] else "large"
    {"large": large, "coverage": coverage, "r": against_r}[study](first_seed)
