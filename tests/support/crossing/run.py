"""Every check of one case."""

import warnings

import numpy as np

import sojourn

from support.crossing.check_forecasts import check_forecasts
from support.crossing.check_likelihood import check_likelihood
from support.crossing.check_simulate import check_simulate
from support.crossing.check_smooth import check_smooth
from support.crossing.comparisons import MOST_IN_A_CASE

# Any other warning about a valid case is a failure, as a refusal is.
EXPECTED_WARNINGS = [
    "so the normal approximation behind the size is rough",  # Effects are large, so trials are small.
    "This counts every first entry to",
    "the arms differ the other way",  # Some effects are a delay, and then a harm.
    'The model has no way out of "dementia"',
    "to be missing, as",
    "to be censoring",
    "The states are",
    "differs only by rounding",  # Among thousands of simulated times, two may be that close.
    "with a blank state at the end",
    'with no value of "z"',
    'follow-up starts where "z" is first measured',
    "at the origin, where observation starts",
    "is taken to be the value at the first row",
]


def compare(case):
    checks = [check_forecasts, check_simulate]
    if case.kind == "rates":
        checks.append(check_likelihood)
        checks.append(check_smooth)
    comparisons = []
    with warnings.catch_warnings(action="error"):
        for text in EXPECTED_WARNINGS:
            warnings.filterwarnings("ignore", f".*{text}", sojourn.SojournWarning)
        for number, check in enumerate(checks, start=2):
            comparisons += check(case, np.random.default_rng([case.seed, number]))
    assert sum(own.z is not None for own in comparisons) <= MOST_IN_A_CASE, "The limit on z allows for fewer."
    return comparisons
