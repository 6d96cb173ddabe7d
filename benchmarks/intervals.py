"""How often 95% intervals cover the truth, in cohorts simulated from assumed values.

python3 run.py benchmark intervals [REPLICATES]
"""

import sys
from math import log

import sojourn

from common import CORES, print_header, print_row, timed

RATES = {"healthy -> dementia": (0.03, 0.1), "healthy -> dead": (0.04, 0.09), "dementia -> dead": (0.18, 0.05)}
TRUTH = sojourn.Model(
    states=["healthy", "dementia", "dead"],
    data={"exact": ["dead"]},
    codes={"state": {"alive": ["healthy", "dementia"]}},
    transitions=dict.fromkeys(RATES, "I(age - 80)") | {"healthy -> dementia": "I(age - 80) + apoe4"},
    values={f"{name}: Intercept": log(rate) for name, (rate, _) in RATES.items()}
    | {f"{name}: I(age - 80)": slope for name, (_, slope) in RATES.items()}
    | {"healthy -> dementia: apoe4": log(2)},
    cohort={
        "subjects": 1000,
        "entry": (65, 85),
        "every": 2,
        "jitter": 0.5,
        "follow_up": 12,
        "dropout_rate": 0.05,
        "coarsen": {"alive": 0.1},
        "covariates": {"apoe4": {0: 0.75, 1: 0.25}},
    },
)
QUANTITIES = {
    "rate": lambda fit: sojourn.predict(fit, {"apoe4": 0}).rates([75, 85]),
    "years from 70": lambda fit: sojourn.predict(fit, {"apoe4": 1}).time_in_state(start=70, from_state="healthy"),
    "lifetime risk from 70": lambda fit: sojourn.predict(fit, {"apoe4": 1}).risk(
        "dementia", start=70, from_state="healthy"
    ),
}

if __name__ == "__main__":
    replicates = int(sys.argv[1]) if sys.argv[1:] else 500
    seconds, study = timed(lambda: sojourn.study(TRUTH, replicates, quantities=QUANTITIES, workers=CORES))
    print(f"{replicates} cohorts in {seconds:.0f} s; {len(study.failures())} fits failed.\n")
    print_header("Figure", "Truth", "Mean", "Empirical SE", "Model SE", "Coverage")
    for row in study.table().itertuples():
        print_row(
            row.name,
            *(f"{x:.3g}" for x in (row.truth, row.mean, row.empirical_se, row.model_se)),
            f"{row.coverage:.1%}",
        )
