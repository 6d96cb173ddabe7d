"""A cohort from `sojourn.simulate` looks like one from the naive simulator."""

import sojourn

from support.crossing import cohorts
from support.crossing.case import DEAD
from support.crossing.comparisons import between_samples
from support.crossing.writing import (
    advancing_columns,
    by_name,
    covariate_columns,
    file_of,
    model_of,
    named,
    time_column,
)

SUBJECTS = 2000
DRAWN = {
    "x": [0, 1],
    "z": "uniform(-1, 1)",
    "sex": ["female", "male"],
    "age": "uniform({}, {})".format(*cohorts.AGES),
    "calendar": "uniform({}, {})".format(*cohorts.CALENDAR),
}


def check_simulate(case, rng):
    rows = cohorts.draw_cohort(case, SUBJECTS, rng, plain=True)
    naive = file_of(case.written_with(clock="attained age") if case.age_advances else case, rows)
    covariates = {name: DRAWN[name] for name in covariate_columns(case, rows)}
    if case.first_stay == "column":
        covariates["so_far"] = f"uniform(0, {4 * case.per_year})"
    found = sojourn.simulate(
        model_of(case),
        subjects=SUBJECTS,
        entry=[time * case.per_year for time in cohorts.entry_range(case)],
        from_state=None if case.has_initial else by_name(case, cohorts.FIRST_SHARES),
        every=cohorts.visit_gap(case) * case.per_year,
        follow_up=cohorts.visit_gap(case) * (cohorts.VISITS - 1) * case.per_year,
        jitter=0,
        dropout_rate=cohorts.DROPOUT_RATE / case.per_year,
        covariates=covariates,
        seed=case.seed,
    )
    expected, found = summaries(case, naive), summaries(case, found)
    comparisons = []
    for what in expected:
        comparisons += between_samples("simulate", what, expected[what].to_numpy(float), found[what].to_numpy(float))
    return comparisons


def summaries(case, frame):
    """What -> a number for each subject."""
    frame = frame.assign(time=frame[time_column(case)] / case.per_year)
    if case.entry == "origin":  # A row there is allowed, but not needed.
        frame = frame[frame["time"] > case.origin + 1e-9]
    final = named(case, {DEAD, *case.living} - {source for source, _ in case.rates})
    frame = frame[~(frame["state"].isin(final) & frame.duplicated(["id", "state"]))]  # Nor is a final state repeated.
    subjects = frame.groupby("id")
    first, last = subjects.head(1), subjects.tail(1)
    found = {"rows": subjects.size(), "first time": first["time"]}
    for name in ("time", *advancing_columns(case)):
        found[f"last {name}"] = last[name]
    for state in named(case, (*case.living, DEAD)):
        found[f"first {state}"] = first["state"] == state
        found[f"last {state}"] = last["state"] == state
        found[f"rows {state}"] = (frame["state"] == state).groupby(frame["id"]).sum()
    if "x" in frame:
        found["last well with x"] = (last["state"] == "well") & (last["x"] == 1)
    return found
