"""Random models across combinations of features, against a naive simulator. See support/crossing."""

import ast
import random
from pathlib import Path

import pytest

from support import crossing
from support.crossing.case import draw_case
from support.crossing.comparisons import z_limit
from support.crossing.features import FEATURES, IN_CI, MEMORY_SEEDS, draw_features, features_of, pairs_in
from support.crossing.run import compare

WITH_MEMORY = [
    *MEMORY_SEEDS.values(),
    *(pytest.param(own + 1, marks=pytest.mark.slow) for own in MEMORY_SEEDS.values()),
]


@pytest.mark.parametrize("seed", [*range(IN_CI), *WITH_MEMORY])
def test_a_random_case_agrees_with_the_naive_simulator(seed):
    case = draw_case(seed)
    failures = [str(own) for own in compare(case) if not own.passes(z_limit(IN_CI))]
    assert not failures, "\n".join([str(case.features), *failures])


def test_the_cases_cover_each_feature_and_each_pair_that_can_go_together():
    cases = [features_of(seed) for seed in range(IN_CI)]
    for name, levels in FEATURES.items():
        assert {case[name] for case in cases if name in case} == set(levels)
    rng = random.Random(1)
    possible = {pair for _ in range(5000) for pair in pairs_in(draw_features(rng))}
    assert possible - {pair for case in cases for pair in pairs_in(case)} == set()


@pytest.mark.parametrize(
    "name", ["terms", "case", "questions", "rates", "cycles", "paths", "cohorts", "frequencies", "../naive_trials"]
)
def test_the_naive_simulator_does_not_import_the_product(name):
    tree = ast.parse((Path(crossing.__file__).parent / f"{name}.py").read_text(encoding="utf-8"))
    imports = [ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
    assert not [line for line in imports if "sojourn" in line or "writing" in line]
