"""The simulation study in section 4.1 of Shi and others (2024), beside the paper's Table 3.

python3 run.py benchmark shi2024 [REPLICATES [CONSTRAINT ...]]     constraints: s0 to s4, by default s1
"""

import sys

import sojourn

from common import CORES, print_header, print_machine, print_row, timed

# Table 3: the mean estimate, its empirical standard error, and the coverage in percent.
PUBLISHED = {
    "free I -> dementia I": (2.984, 0.669, 97.3),
    "free I -> died free I": (0.754, 0.514, 99.2),
    "dementia I -> died dementia I": (1.838, 0.299, 92.6),
    "free II -> pathology II": (2.202, 0.728, 99.4),
    "free II -> died free II": (0.745, 0.645, 94.9),
    "pathology II -> dementia II": (2.251, 0.515, 94.1),
    "pathology II -> died pathology II": (2.135, 0.453, 87.5),
    "dementia II -> died dementia II": (2.081, 0.364, 91.7),
    "share of type I": (0.443, 0.048, 94.9),
    "free I at 0, within its type": (0.661, 0.045, 98.3),
    "free II at 0, within its type": (0.416, 0.020, 93.6),
}


def share(states, among=None):
    return lambda fit: sojourn.predict(fit).prevalence(start=0, end=0, states=states, among=among)


SHARES = dict(
    zip(list(PUBLISHED)[-3:], [share("non-AD"), share("free I", "non-AD"), share("free II", "AD")], strict=True)
)


def run(constraint, replicates):
    seconds, study = timed(lambda: sojourn.study(f"shi2024-{constraint}", replicates, quantities=SHARES, workers=CORES))
    table = study.table(exponentiate=True)
    table = table.set_index(table.name.str.removesuffix(": Intercept")).loc[list(PUBLISHED)]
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
        mean, error, coverage = PUBLISHED[row.Index]
        print_row(
            row.Index, *ours, f"{row.coverage:.0%}", row.no_interval, f"{mean:.3f}", f"{error:.3f}", f"{coverage:.0f}%"
        )
    print()


if __name__ == "__main__":
    print_machine()
    for constraint in sys.argv[2:] or ["s1"]:
        run(constraint, int(sys.argv[1]) if sys.argv[1:] else 700)
