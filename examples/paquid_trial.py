"""From a real cohort to the size of a prevention trial, with the cohort's uncertainty carried through.

python examples/paquid_trial.py PAQUID.csv

The data are the 1,000 people of the PAQUID cohort in R's SmoothHazard (Touraine, Gerds and Joly), as visits with
the columns id, age, state (healthy, dementia, alive or dead), certificate and male. The effect is assumed.
"""

import sys

import sojourn

MODEL = sojourn.Model(
    states=["healthy", "dementia", "dead"],
    data={"exact": ["dead"]},
    codes={"state": {"alive": ["healthy", "dementia"]}},
    transitions={
        "healthy -> dementia": "log(age) + certificate + male",
        "healthy -> dead": "log(age) + male",
        "dementia -> dead": "log(age)",
    },
)

if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    fit = sojourn.fit(MODEL, sys.argv[1])
    effect = {"healthy -> dementia": 0.7}
    design = {"from_state": "healthy", "endpoint": "dementia", "years": 5, "ages": [75, 80, 85], "dropout": 0.15}
    row = sojourn.trial(fit, effect, cohort=sys.argv[1], **design).iloc[0]
    print(f"Dementia within 5 years: {row.p_control:.1%} of controls, and {row.p_treated:.1%} of the treated.")
    print(f"For 80% power, {row.n_per_arm:,} in each arm (95%: {row.n_per_arm_lower:,} to {row.n_per_arm_upper:,}).")
    print(f"Averaged over the uncertainty in the rates, the power at that size is {row.assurance:.1%}.")
