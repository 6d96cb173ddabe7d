"""Simulate the bundled example cohort from assumed values. Run from the project's root."""

from math import log

import sojourn

FOLDER = "src/sojourn/_published/example"
ASSUMED = {
    "normal -> mci: Intercept": log(0.05),
    "normal -> mci: I(age - 75)": 0.08,
    "normal -> mci: apoe4": log(1.6),
    "normal -> dead: Intercept": log(0.018),
    "normal -> dead: I(age - 75)": 0.11,
    "normal -> dead: sex[T.male]": log(1.45),
    "mci -> normal: Intercept": log(0.10),
    "mci -> dementia: Intercept": log(0.10),
    "mci -> dementia: I(age - 75)": 0.05,
    "mci -> dementia: apoe4": log(1.9),
    "mci -> dead: Intercept": log(0.035),
    "mci -> dead: I(age - 75)": 0.09,
    "dementia -> dead: Intercept": log(0.11),
    "dementia -> dead: I(age - 75)": 0.06,
}

if __name__ == "__main__":
    model = sojourn.load_model(f"{FOLDER}/model.toml")
    visits = sojourn.simulate(
        model.replace(values=ASSUMED, levels={"sex": ["female", "male"]}),
        subjects=1500,
        entry=(65, 88),
        from_state={"normal": 0.8, "mci": 0.2},
        every=2,
        jitter=0.4,
        follow_up=12,
        dropout_rate=0.04,
        coarsen={"alive": 0.08},
        covariates={"apoe4": {0: 0.73, 1: 0.27}, "sex": {"female": 0.58, "male": 0.42}},
    )
    visits.round(3).astype({"apoe4": int}).to_csv(f"{FOLDER}/visits.csv", index=False)
