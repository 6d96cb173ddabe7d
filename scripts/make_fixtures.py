"""Save a fit of each kind in the current format, for tests/saved/test_saved_fit.py. All the data are simulated.

Run it once for each new format. The fixtures of a released format must never change, so existing ones are kept.
"""

import json
import sys
import warnings
from pathlib import Path

import sojourn
from sojourn._saved.record import FORMAT

TESTS = Path(__file__).resolve().parent.parent / "tests"
sys.path.append(str(TESTS))
from support.cohorts import cohort, model  # noqa: E402
from support.davis import simulate_phase_one  # noqa: E402
from support.frailty import cohort as centres  # noqa: E402

PLAIN = {"profile": {"x": 1}, "start": 1, "end": 4}
KINDS = {
    "hessian": (
        lambda: sojourn.fit(model("group + poly(z, 2) + t"), cohort()),
        PLAIN | {"profile": {"group": "b", "z": 0.5}},
    ),
    "labelled": (lambda: sojourn.fit(model("x", labels={"ill": "Unwell", "x": {0: "No", 1: "Yes"}}), cohort()), PLAIN),
    "robust": (lambda: sojourn.fit(model("x"), cohort(), robust=True), PLAIN),
    "bootstrap": (lambda: sojourn.fit(model("x"), cohort(), bootstrap=20), PLAIN),
    "sampling-weights": (
        lambda: sojourn.fit(
            model("x", data={"weight": "w", "weight_kind": "sampling"}), cohort().eval("w = 1 + id % 5")
        ),
        PLAIN,
    ),
    "advancing": (
        lambda: sojourn.fit(
            model("age", time={"unit": "months", "advancing": ["age"]}), cohort().eval("age = 60 + id % 20")
        ),
        PLAIN | {"profile": {"age": 70}},
    ),
    "doubted-spline": (
        lambda: sojourn.fit(
            model("cr(z, df=3) + x", data={"missing": {"z": [-9]}}), cohort().eval("x = x + 98 * x * (id == 1)")
        ),
        PLAIN | {"profile": {"x": 1, "z": 0.5}},
    ),
    "smooth": (
        lambda: sojourn.fit(model("s(t) + x", {"ill -> dead": "s(t, knots=4, smoothness=20)"}), cohort()),
        PLAIN,
    ),
    "stays": (lambda: sojourn.fit(model("x", {"ill -> dead": "log(stay())"}, {"stay": "steady"}), cohort()), PLAIN),
    "clustered": (lambda: sojourn.fit(model("x", data={"cluster": "site"}), cohort().eval("site = id % 30")), PLAIN),
    "frailty": (lambda: sojourn.fit(model("x", frailty={"by": "centre"}), centres(20, 10).eval("x = id % 3")), PLAIN),
    "profiled": (lambda: sojourn.fit(model("x"), cohort(20)), PLAIN),
    "pooled": (
        lambda: sojourn.pool([sojourn.fit(model("x"), cohort().eval(f"x = x * (id != {own})")) for own in range(4)]),
        PLAIN,
    ),
    "probit-mode": (
        lambda: sojourn.sample("davis2018-phase1", simulate_phase_one(1500, seed=0)[0], approximate=True),
        {"profile": {}, "start": 70, "end": 75},
    ),
    "posterior": (lambda: sojourn.sample(model("x"), cohort(), chains=2, draws=100), PLAIN),
    "mode": (lambda: sojourn.sample(model("x"), cohort(), approximate=True), PLAIN),
    "hidden": (
        lambda: sojourn.fit("shi2024-s3", sojourn.simulate("shi2024-s3")),
        {"profile": {}, "start": 0, "end": 0.5},
    ),
    "life-table": (
        lambda: sojourn.fit("jack2016", sojourn.simulate("jack2016", subjects=600)),
        {"profile": {"sex": "female"}, "start": 70, "end": 80},
    ),
    "probit": (
        lambda: sojourn.fit("davis2018-phase1", simulate_phase_one(1500, seed=0)[0]),
        {"profile": {}, "start": 70, "end": 75},
    ),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", sojourn.SojournWarning)
    index = TESTS / "fixtures" / "expected.json"
    expected = json.loads(index.read_text()) if index.exists() else {}
    for kind, (make, asked) in KINDS.items():
        if not (path := index.parent / f"format-{FORMAT}" / f"{kind}.json").exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            (fit := make()).save(path)
            found = sojourn.predict(fit, asked["profile"], draws=0).probabilities(
                start=asked["start"], end=asked["end"]
            )
            expected[f"format-{FORMAT}/{kind}"] = asked | {"probabilities": found.table().estimate.tolist()}
            index.write_text(
                "{\n" + ",\n".join(f'"{key}": {json.dumps(own)}' for key, own in expected.items()) + "\n}\n"
            )
