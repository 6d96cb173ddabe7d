from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import sojourn

from support.cohorts import intercepts, model, survival

SURVIVAL = sojourn.Model(
    states=["a", "b"], data={"exact": ["b"]}, transitions={"a -> b": "1"}, values=intercepts({"a -> b": 0.1})
)


def test_a_study_agrees_with_theory():
    risk = {"risk": lambda fit: sojourn.predict(fit, draws=400).risk("b", start=0, end=[2, 5], from_state="a")}
    result = sojourn.study(SURVIVAL, 120, subjects=200, jitter=0, quantities=risk, progress=False)
    table = result.table().set_index("name")
    rate = table.loc["a -> b: Intercept"]
    assert [rate.model_se, rate.empirical_se] == pytest.approx([(200 * (1 - np.exp(-1))) ** -0.5] * 2, rel=0.2)
    assert table.truth.tolist() == pytest.approx([np.log(0.1), 1 - np.exp(-0.2), 1 - np.exp(-0.5)])
    assert table.coverage.between(0.88, 1).all()
    own = result.replicates().query("name == 'a -> b: Intercept'")
    assert rate.bias == pytest.approx(own.estimate.mean() - np.log(0.1))
    assert rate.coverage == ((own.lower < np.log(0.1)) & (own.upper > np.log(0.1))).mean()
    assert result.table(exponentiate=True).loc[0, "mean"] == pytest.approx(np.exp(own.estimate).mean())


def test_failures_and_missing_intervals_are_counted():
    with pytest.warns(sojourn.SojournWarning, match="of 30 failed"):
        result = sojourn.study(
            SURVIVAL, 30, subjects=2, follow_up=3, dropout_rate=0.7, intervals="wald", progress=False
        )
    row, failures = result.table().iloc[0], result.failures()
    assert row.failed == len(failures) > 0
    assert row.no_interval == result.replicates().lower.isna().sum() > 0
    assert len(result.replicates()) + len(failures) == 30
    assert "more than one row" in failures.reason[0]
    assert f"{len(failures)} fits failed" in repr(result)


def test_workers_do_not_change_the_result():
    truth = model(values=intercepts())
    with ThreadPoolExecutor(3) as threads:
        results = [sojourn.study(truth, 6, subjects=80, seed=3, workers=w, progress=False) for w in (1, 2, threads)]
    for other in results[1:]:
        pd.testing.assert_frame_equal(results[0].replicates(), other.replicates(), check_exact=True)


def test_the_study_command_compares_constraints(command, tmp_path):
    arguments = ["--replicates", 2, "--workers", 1, "--analysis", "shi2024-s3", "--out", tmp_path / "all.csv", "--json"]
    found = command("study", "shi2024-s0", *arguments).json
    assert (found["replicates"], found["failures"], len(found["table"])) == (2, [], 12)
    each = pd.read_csv(tmp_path / "all.csv").pivot(index="replicate", columns="name", values="estimate")
    ratio = each["free II -> died free II: Intercept"] - each["free I -> died free I: Intercept"]
    assert ratio.tolist() == pytest.approx([np.log(0.819 / 1.191)] * 2)


def test_section_4_1_censors_a_fifth():
    data = sojourn.simulate("shi2024-s1", subjects=20_000)
    last = data.groupby("id").tail(1)
    assert (last.status != "dead").mean() == pytest.approx(0.2, abs=0.01)
    assert last.autopsy[last.status == "dead"].notna().mean() == pytest.approx(0.8, abs=0.01)
    assert set(data.time[data.status != "dead"]) == {0, 0.25, 0.5, 0.75, 1}


def test_a_study_of_a_fit_keeps_its_centring():
    ageing = SURVIVAL.replace(transitions={"a -> b": "age"}, values={"a -> b: Intercept": -9, "a -> b: age": 0.1})
    fit = sojourn.fit(ageing.replace(transitions={"a -> b": "center(age)"}), sojourn.simulate(ageing, entry=(60, 80)))
    assert sojourn.study(fit, 10, subjects=400, progress=False).table().bias.abs().max() < 0.15


@pytest.mark.parametrize("options", [{"approximate": True}, {"chains": 2, "draws": 150, "tune": 100}])
def test_a_study_of_posteriors_shows_what_a_wrong_prior_does(options):
    """About 30 deaths against a prior worth 400: the estimates lie near the prior, and never cover."""
    truth = survival(values={"alive -> dead: Intercept": np.log(0.1)}, cohort={"subjects": 50})
    analysis = truth.replace(priors={"alive -> dead: Intercept": {"distribution": "normal", "mean": -1.5, "sd": 0.05}})
    row = sojourn.study(truth, 3, analysis=analysis, sample=options).table().iloc[0]
    assert row["mean"] == pytest.approx(-1.58, abs=0.04)
    assert row["width"] == pytest.approx(3.92 * (400 + 65) ** -0.5, rel=0.2)
    assert (row["coverage"], row["failed"]) == (0, 0)
    with pytest.raises(sojourn.InputError, match='no option "chain"'):
        sojourn.study(truth, 3, sample={"chain": 2})


def test_a_level_that_only_the_analysis_takes_at_a_knot_has_no_truth():
    truth = SURVIVAL.replace(
        transitions={"a -> b": "x + z"}, values=SURVIVAL.values | {"a -> b: x": 0.3, "a -> b: z": 0}
    )
    options = {
        "subjects": 200,
        "covariates": {"x": [0, 1], "z": list(range(8))},
        "intervals": "wald",
        "progress": False,
    }
    for formula, blank in (("x + s(z)", ["Intercept"]), ("x * s(z)", ["Intercept", "x"])):
        with pytest.warns(sojourn.SojournWarning, match="so it has no truth"):
            found = sojourn.study(
                truth, 2, analysis=truth.replace(transitions={"a -> b": formula}, values={}), **options
            )
        known = found.table().set_index("name").truth[["a -> b: Intercept", "a -> b: x"]]
        assert known.index[known.isna()].tolist() == [f"a -> b: {term}" for term in blank]
