"""Random models across combinations of features, against the naive simulator in tests/support/crossing.

python3 run.py benchmark crossing [COUNT]     two thousand cases by default; the first hundred are those in the tests
python3 run.py benchmark crossing COUNT --memory stay     cases with stay() instead, or with a frailty
python3 run.py benchmark crossing --seed N    one case, with its model and every comparison
"""

import argparse
import multiprocessing
import os
import sys
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pprint import pprint

import numpy as np

from common import ROOT, print_header, print_machine, print_row

sys.path.append(str(ROOT / "tests"))
from support.crossing.case import draw_case
from support.crossing.comparisons import z_limit
from support.crossing.features import FEATURES, MEMORY_SEEDS, features_of
from support.crossing.questions import draw_question
from support.crossing.run import compare
from support.crossing.writing import model_of


def attempt(seed):
    """(The comparisons, the error that stopped them or None)"""
    try:
        return compare(draw_case(seed)), None
    except Exception as error:
        return [], f"{type(error).__name__}: {error}"


def show(seed):
    case = draw_case(seed)
    for part in (case.features, model_of(case).model_dump(exclude_defaults=True), draw_question(case)):
        pprint(part, width=120, sort_dicts=False, compact=True)
    print(*compare(case), sep="\n")


def print_by_feature(cases, failed):
    print_header("Feature", "Cases (failed)")
    for name, levels in FEATURES.items():
        seeds = defaultdict(set)
        for seed in cases:
            seeds[features_of(seed).get(name)].add(seed)
        print_row(name, "; ".join(f"{level} {len(seeds[level])} ({len(seeds[level] & failed)})" for level in levels))


def print_by_check(results, limit):
    """The z values of one case are correlated, so the error of their mean treats cases as clusters."""
    checks = defaultdict(list)
    for seed, (comparisons, _) in enumerate(results):
        for own in comparisons:
            checks[own.check].append((seed, own))
    print_header("Check", "Comparisons", "Failed", "Mean z (its error)", "SD of z", "Worst")
    for check, entries in sorted(checks.items()):
        seeds, comparisons = zip(*entries, strict=True)
        counts = len(comparisons), sum(not own.passes(limit) for own in comparisons)
        if comparisons[0].z is None:
            worst = max(abs(own.found - own.expected) / own.tolerance for own in comparisons)
            print_row(check, *counts, "", "", f"{worst:.2g} of the tolerance")
        else:
            z = np.array([own.z for own in comparisons])
            error = np.sqrt(np.sum(np.bincount(seeds, z - z.mean()) ** 2)) / len(z)
            print_row(check, *counts, f"{z.mean():.3f} ({error:.3f})", f"{z.std():.2f}", f"{np.abs(z).max():.2f}")


def main(count, processes, memory):
    print_machine()
    os.environ.update(SOJOURN_THREADS="1", OPENBLAS_NUM_THREADS="1")
    limit, start, results, failed = z_limit(count), time.perf_counter(), [], set()
    cases = [MEMORY_SEEDS.get(memory, 0) + number for number in range(count)]
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
        for seed, (comparisons, error) in zip(cases, pool.map(attempt, cases), strict=True):
            results.append((comparisons, error))
            for failure in [error] if error else [own for own in comparisons if not own.passes(limit)]:
                print(f"Seed {seed}: {failure}", flush=True)
                failed.add(seed)
    print_by_feature(cases, failed)
    print()
    print_by_check(results, limit)
    print(f"\n{len(failed)} of {count:,} cases failed, in {time.perf_counter() - start:.0f} s. |z| may be {limit:.2f}.")
    return bool(failed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("count", nargs="?", type=int, default=2000)
    parser.add_argument("--processes", type=int, default=2)
    parser.add_argument("--memory", choices=MEMORY_SEEDS)
    parser.add_argument("--seed", type=int)
    arguments = parser.parse_args()
    sys.exit(
        main(arguments.count, arguments.processes, arguments.memory) if arguments.seed is None else show(arguments.seed)
    )
