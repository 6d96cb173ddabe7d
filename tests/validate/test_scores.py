"""The figures of a validation, against R, against brute force, and against a simulator's full follow-up."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import sojourn

from support.followed import Shape, cohort, model_keys
from support.in_r import in_r

LOST = Shape(dropout=0.08, ends=(3, 12))
TIMED = replace(LOST, exact_onset=True)
pytestmark = pytest.mark.filterwarnings("ignore:Each weight is taken")


def validated(shape, rows, horizon=5, onset=1.0, data=None, **options):
    keys = model_keys(shape, onset)
    keys["data"] |= data or {}
    return sojourn.validate(sojourn.Model(**keys), rows, endpoint="dementia", horizon=horizon, **options)


def scores(result):
    return result.scores.set_index("score")


@pytest.mark.parametrize(
    ("shape", "horizon"),
    [
        (LOST, 5),
        (replace(LOST, every=3, lethal=5, registry=True), 7),
        (replace(LOST, every=2, sooner=0.5, misclassified=True), 5),
        (TIMED, 5),
    ],
    ids=["yearly", "seldom and lethal", "misclassified", "exact"],
)
def test_a_true_model_is_calibrated_and_scores_as_under_full_follow_up(shape, horizon):
    rows, truth = cohort(shape, 7000 if shape.lethal > 1 else 3000, seed=1)
    result = validated(shape, rows, horizon, level=0.99)
    each, found = result.predictions(), scores(result)
    event = truth.dementia.to_numpy()[each.subject.astype(int)] <= horizon
    assert found.lower["ratio"] < 1 < found.upper["ratio"] < 1.35 * found.lower["ratio"]
    assert found.lower["observed"] < event.mean() < found.upper["observed"]
    assert found.lower["brier"] < np.mean((event - each.expected) ** 2) < found.upper["brier"]
    assert result.counts["events"] / result.counts["at_risk"] < found.lower["observed"]  # So the weights were needed.


def test_a_wrong_model_is_shown_up_against_the_same_observed_risk():
    shape = replace(LOST, every=3, registry=True)
    rows = cohort(shape, 2500, seed=2)[0]
    right, low, high = (scores(validated(shape, rows, 7, onset)) for onset in (1, 0.5, 2))
    assert low.lower["ratio"] > 1 > high.upper["ratio"]
    assert right.estimate["brier"] < min(low.estimate["brier"], high.estimate["brier"])
    assert list(low.loc["observed"]) == list(high.loc["observed"])


def test_the_risk_of_a_record_is_a_sum_over_every_history():
    """Visits at 1 and 2.5 years, with errors, and a marker at the first."""
    rates = np.array([[-0.4, 0.3, 0.1], [0.2, -0.7, 0.5], [0, 0, 0]])
    errors = np.array([[0.9, 0.1, 0], [0.25, 0.75, 0], [0, 0, 1]])
    states = ["well", "ill", "dead"]
    moves = {f"{states[i]} -> {states[j]}": rates[i, j] for i, j in zip(*np.nonzero(rates > 0), strict=True)}
    odds = {"well as ill": 1 / 9, "ill as well": 1 / 3, "initial ill": 0.25}
    values = {f"{name}: Intercept": np.log(value) for name, value in (moves | odds).items()}
    model = sojourn.Model(
        states=states,
        data={"time": "years"},
        transitions=dict.fromkeys(moves, "1"),
        misclassification={"well as ill": "1", "ill as well": "1"},
        initial={"states": ["well", "ill"]},
        markers={"test": {"family": "bernoulli", "states": {"well": "1", "ill": "1"}}},
        values=values | {"test in well: Intercept": np.log(0.1 / 0.9), "test in ill: Intercept": np.log(0.6 / 0.4)},
    )
    rows = pd.DataFrame(
        {
            "id": np.repeat([1, 2, 3], 4),
            "years": [0, 1, 2.5, 4] * 3,
            "state": ["well"] * 6 + ["ill", "ill", "well", "well", "dead", "dead"],
            "test": [0, 1, 1, 1, 1, 0, 0, 0, None, 1, None, None],
        }
    )
    expected = []
    for marker in ([0.9, 0.4, 0], [0.1, 0.6, 0], [1, 1, 0]):
        start = np.array([0.8, 0.2, 0]) * errors[:, 0] * marker
        never = sum(
            start[a] * expm(rates)[a, b] * (1 - errors[b, 1]) * expm(1.5 * rates)[b, c] * (1 - errors[c, 1])
            for a, b, c in product(range(3), repeat=3)
        )
        expected.append(1 - never / start.sum())
    result = sojourn.validate(model, rows, endpoint="ill", horizon=3)
    assert list(result.predictions().expected) == pytest.approx(expected, abs=1e-9)
    assert result.counts == {"at_risk": 3, "events": 1, "competing": 1, "censored": 0}
    assert scores(result).estimate["brier"] == pytest.approx(np.mean((np.array([0, 1, 0]) - expected) ** 2))
    assert result.event == 'a visit that records "ill" within 3 years of the first row'


def competing_risks(people, seed):
    """Times in quarters of a year, so that many tie. Censoring depends on x, and the sample has weights and sites."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=people)
    times = np.ceil(4 * rng.exponential(size=(3, people)) / [0.1 * np.exp(0.5 * x), 0.1 + 0 * x, 0.1 * np.exp(0.7 * x)])
    status = np.array([1, 2, 0])[times.argmin(axis=0)]
    wide = pd.DataFrame({"id": range(people), "years": times.min(axis=0) / 4, "status": status, "x": x})
    return wide.assign(state=np.array(["well", "ill", "dead"])[status], w=rng.uniform(1, 4, people), site=wide.id % 12)


@cache
def survival_model(formula="x", **data):
    values = {"well -> ill: Intercept": np.log(0.1), "well -> dead: Intercept": np.log(0.1)}
    return sojourn.Model(
        states=["well", "ill", "dead"],
        data={"time": "years", "continuous": True, **data},
        initial={"at": 0, "states": ["well"]},
        transitions={"well -> ill": formula, "well -> dead": "1"},
        values=values | ({"well -> ill: x": 0.5} if formula == "x" else {}),
    )


@pytest.mark.filterwarnings("ignore:Added 400 rows", "ignore:The clusters leave only")
def test_exact_times_agree_with_r(tmp_path):
    wide = competing_risks(400, seed=3)
    rate = 0.1 * np.exp(0.5 * wide.x)
    wide["risk"] = rate / (rate + 0.1) * -np.expm1(-4.1 * (rate + 0.1))
    code = """
        library(survival)
        # Product-limit weights from a Cox model, with events before censoring at a tie.
        cox <- coxph(Surv(years - 0.01 * (status > 0), status == 0 & years < 4.1) ~ x, d, ties = "breslow")
        base <- basehaz(cox, centered = FALSE); jumps <- diff(c(0, base$hazard))
        stay <- sapply(seq_len(nrow(d)), function(i)
            prod(1 - exp(coef(cox) * d$x[i]) * jumps[base$time < min(d$years[i], 4.1)]))
        weight <- (d$status > 0 | d$years > 4.1) / stay
        plain <- summary(survfit(Surv(years, factor(status)) ~ 1, d), times = 4.1)
        survey <- survfit(Surv(years, factor(status)) ~ 1, d, weights = w, id = id, influence = TRUE)
        at <- findInterval(4.1, survey$time)
        sites <- rowsum(survey$influence.pstate[, at + 1, 2] * d$w, d$site)
        out <- data.frame(
            brier = weighted.mean(((d$status == 1 & d$years <= 4.1) - d$risk)^2, weight),
            risk = plain$pstate[2], se = plain$std.err[2], survey = survey$pstate[at, 2],
            survey_se = sqrt(sum(sites^2) * 12 / 11), t = qt(0.975, 11))
    """
    r = in_r(code.strip(), wide, tmp_path).iloc[0]

    def run(*model, **data):
        return sojourn.validate(survival_model(*model, **data), wide, endpoint="ill", horizon=4.1)

    result = run()
    assert list(result.predictions().sort_values("subject", key=pd.to_numeric).expected) == pytest.approx(wide.risk)
    assert scores(result).estimate["brier"] == pytest.approx(r.brier, rel=1e-4)  # Apart from the slight ridge.
    plain, survey = scores(run("1")), scores(run("1", weight="w", weight_kind="sampling", cluster="site"))
    for found, risk, margin in ((plain, r.risk, 1.959964 * r.se), (survey, r.survey, r.t * r.survey_se)):
        assert found.estimate["observed"] == pytest.approx(risk, rel=1e-9)
        assert found.estimate["null_brier"] == pytest.approx(risk * (1 - risk), rel=1e-9)
        assert np.log(found.upper["ratio"] / found.estimate["ratio"]) == pytest.approx(margin / risk, rel=1e-6)


@pytest.mark.parametrize("shape", [replace(LOST, registry=True), TIMED], ids=["visits", "exact"])
def test_frequency_weights_are_copies_and_sampling_weights_have_no_scale(shape):
    rows = cohort(shape, 300, seed=4)[0]
    rows["n"] = 1 + rows.id % 3
    copies = pd.concat(rows[rows.n > copy].assign(id=lambda own, copy=copy: own.id + 1000 * copy) for copy in range(3))
    counted, written = (
        validated(shape, rows, data={"weight": "n", "weight_kind": "frequency"}),
        validated(shape, copies),
    )
    assert counted.counts == written.counts
    pd.testing.assert_frame_equal(counted.scores, written.scores, rtol=1e-5)
    pd.testing.assert_frame_equal(counted.calibration, written.calibration, rtol=1e-5)
    sampling = {"weight": "n", "weight_kind": "sampling"}
    small, large = (scores(validated(shape, rows.assign(n=rows.n * size), data=sampling)) for size in (1, 500))
    pd.testing.assert_frame_equal(small, large, rtol=1e-5)
    assert small.estimate["expected"] == pytest.approx(scores(counted).estimate["expected"])
    assert (
        small.upper["ratio"] / small.lower["ratio"]
        > 1.1 * scores(counted).upper["ratio"] / scores(counted).lower["ratio"]
    )


@pytest.mark.filterwarnings("ignore:Added")
def test_censoring_may_depend_on_a_change_that_has_its_time():
    """The ill are lost and die far faster, so Kaplan and Meier's risk of death is much too low."""
    rng = np.random.default_rng(8)
    onset, dies, leaves, dies_ill, leaves_ill = rng.exponential(size=(5, 3000)) / np.c_[[0.3, 0.02, 0.05, 0.3, 0.4]]
    death = np.where(dies < onset, dies, onset + dies_ill)
    end = np.minimum(death, np.where(leaves < onset, leaves, onset + leaves_ill))
    ill = onset < end
    last = np.select([end == death, ill], ["dead", "ill"], "well")
    rows = pd.DataFrame({"id": range(3000), "years": end, "state": last})
    rows = pd.concat([rows, rows.assign(years=onset, state="ill")[ill]])
    rates = {"well -> ill": 0.3, "well -> dead": 0.02, "ill -> dead": 0.3}
    values = {f"{name}: Intercept": np.log(rate) for name, rate in rates.items()}
    model = survival_model("1").replace(transitions=dict.fromkeys(rates, "1"), values=values)
    found = scores(sojourn.validate(model, rows, endpoint="dead", horizon=4))
    deaths = end[(end == death) & (end <= 4)]
    kaplan_meier = 1 - np.prod(1 - 1 / (end >= deaths[:, None]).sum(axis=1))
    assert kaplan_meier < found.lower["observed"] < np.mean(death <= 4) < found.upper["observed"]
