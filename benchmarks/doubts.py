"""How often `check` doubts a sound cohort, and how often it finds each mistake.

python3 run.py benchmark doubts [COUNT]     the sound cohorts are those of COUNT random models; two thousand by default
"""

import sys
from collections import Counter

import sojourn

from common import ROOT, print_header, print_machine, print_row

sys.path.append(str(ROOT / "tests"))
from support.crossing.case import draw_case
from support.crossing.check_doubts import SIZES, doubts_of
from support.mistakes import MISTAKES, Lives

REPEATS = 40


def false_alarms(count):
    cohorts, doubted = Counter(), Counter()
    for case in map(draw_case, range(count)):
        if case.kind == "rates":
            size, doubts = SIZES[case.seed % len(SIZES)], doubts_of(case)
            cohorts[size] += 1
            doubted[size] += bool(doubts)
            for doubt in doubts:
                print(f"Seed {case.seed}: {doubt}")
    print_header("Subjects", "Sound cohorts", "Doubted")
    for size in SIZES:
        print_row(size, cohorts[size], doubted[size])


def detection():
    print_header("Mistake", *(f"Found with {size:,} subjects" for size in SIZES))
    for name, (words, spoil) in MISTAKES.items():
        shares = []
        for size in SIZES:
            doubts = (sojourn.check(*spoil(Lives(size, seed))).doubts for seed in range(REPEATS))
            shares.append(sum(words in " ".join(own) for own in doubts) / REPEATS)
        print_row(name, *(f"{share:.0%}" for share in shares))


if __name__ == "__main__":
    print_machine()
    false_alarms(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
    print()
    detection()
