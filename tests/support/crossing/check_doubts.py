"""A sound cohort should raise no doubt."""

import numpy as np

import sojourn

from support.crossing.cohorts import draw_cohort, weighted
from support.crossing.writing import file_of, model_of

SIZES = (50, 300, 1500)


def doubts_of(case):
    rng = np.random.default_rng([case.seed, 5])
    rows = weighted(case, draw_cohort(case, SIZES[case.seed % len(SIZES)], rng), rng)
    found = sojourn.check(model_of(case), file_of(case, rows))
    assert not found.problems, found.problems
    return found.doubts
