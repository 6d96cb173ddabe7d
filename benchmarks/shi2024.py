"""The simulation study in section 4.1 of Shi and others (2024), beside the paper's Table 3.

python3 run.py benchmark shi2024 [REPLICATES [CONSTRAINT ...]]     constraints: s0 to s4, by default s1
"""

import sys

from sojourn._report.papers.shi2024 import TABLE_3, section_4_1

from common import CORES, print_header, print_machine, print_row, timed


def run(constraint, replicates):
    seconds, (study, table) = timed(lambda: section_4_1(constraint, replicates, workers=CORES))
    worst = (table["median"] / table.truth - 1).abs().max()
    print(
        f"{constraint}: {replicates} cohorts of 500 in {seconds:.0f} s; {len(study.failures())} fits failed; ", end=""
    )
    print(f"medians within {worst:.1%} of the truth.\n")
    print_header(
        "Figure", "Truth", "Median", "Mean", "SE", "Coverage", "No interval", "Paper's mean", "Its SE", "Its coverage"
    )
    for row in table.itertuples():
        ours = [f"{x:.3f}" if x < 100 else f"{x:.1e}" for x in (row.truth, row.median, row.mean, row.empirical_se)]
        mean, error, coverage = TABLE_3[row.Index]
        print_row(
            row.Index, *ours, f"{row.coverage:.0%}", row.no_interval, f"{mean:.3f}", f"{error:.3f}", f"{coverage:.0f}%"
        )
    print()


if __name__ == "__main__":
    print_machine()
    for constraint in sys.argv[2:] or ["s1"]:
        run(constraint, int(sys.argv[1]) if sys.argv[1:] else 700)
