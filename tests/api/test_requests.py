"""A request means what it says: formulas, tests of terms, comparisons, intervals, and who enters a trial."""

from math import exp, log

import numpy as np
import pandas as pd
import pytest

import sojourn

from support.cohorts import cohort, estimates, intercepts, model, quiet_fit

pytestmark = pytest.mark.filterwarnings("ignore:This counts every first entry:sojourn.SojournWarning")
DATA = cohort(200)


@pytest.mark.parametrize(
    ("condition", "meaning"),
    [
        ("z > 0 & x == 1", (DATA.z > 0) & (DATA.x == 1)),
        ("z > 0 | x == 1", (DATA.z > 0) | (DATA.x == 1)),
        ("x == 0 | z > 0 & group != 'a'", (DATA.x == 0) | ((DATA.z > 0) & (DATA.group != "a"))),
        ("(x == 0 | z > 0) & group != 'a'", ((DATA.x == 0) | (DATA.z > 0)) & (DATA.group != "a")),
        ("x & -1 < z < 1", (DATA.x == 1) & (DATA.z.abs() < 1)),
        ("site == 'a&b|c'", DATA.group == "a"),
    ],
)
def test_comparisons_come_before_and_and_or(condition, meaning):
    fit = sojourn.fit(model(f"I({condition})"), DATA.assign(site=DATA.group.replace("a", "a&b|c")))
    right = sojourn.fit(model("flag"), DATA.assign(flag=meaning))
    assert estimates(fit).to_numpy() == pytest.approx(estimates(right).to_numpy(), abs=1e-6)


def test_a_wald_test_takes_only_its_own_terms():
    data = DATA.assign(**{"z at onset": DATA.x, "score": DATA.z * 3 + np.sin(DATA.t * 100)})
    marker = {"family": "normal", "states": {"well": "z + t", "ill": "1"}}
    fit = sojourn.fit(model("z + `z at onset`", markers={"score": marker}), data, starts=1)
    for term, name in (("z", "well -> ill: z"), ("z at onset", "well -> ill: z at onset"), ("t", "score in well: t")):
        assert sojourn.wald_test(fit, term)[1:] == (1, pytest.approx(estimates(fit, "p")[name]))
    assert sojourn.wald_test(fit, "score in well: z").p < 1e-9


@pytest.mark.parametrize(
    ("plain", "other", "term", "degrees"),
    [
        ("group", "0 + group", "group", 2),
        ("C(x)", "0 + C(x)", "C(x)", 1),
        ("group * z", "0 + group + group:z", "well -> ill: group", 4),
        ("group * z", "0 + group + group:z", "z", 3),
        ("group * C(x)", "0 + group + group:C(x)", "x", 3),
        ("group * C(x)", "0 + group + group:C(x)", "group", 4),
        ("x * rcs(z, -1, 0, 1)", "rcs(z, -1, 0, 1) * C(x)", "z", 4),
        ("z + z:group", "z:group", "group", 2),
        ("cr(z, df=2, constraints='center')", "0 + cr(z, df=3)", "z", 2),
        ("t + I(t >= 4)", "t + after(4)", "t", 2),
    ],
)
def test_a_wald_test_does_not_depend_on_the_coding(plain, other, term, degrees):
    right, found = (sojourn.wald_test(sojourn.fit(model(formula), DATA), term) for formula in (plain, other))
    assert found.df == degrees
    assert found == pytest.approx(right, rel=1e-3)


def test_a_wald_test_refuses_terms_that_stand_in_for_the_constant():
    with pytest.raises(sojourn.InputError, match="has no constant"):
        sojourn.wald_test(sojourn.fit(model("0 + I(t < 4) + after(4)"), DATA), "t")


def test_fits_to_different_evidence_or_enrolment_are_not_compared():
    data = DATA.assign(chart=DATA.state.where((DATA.id % 2 == 0) & (DATA.state != "dead")))
    data["state"] = data.state.where((data.state == "dead") | (data.z > 0) | ~data.id.duplicated(), "alive")
    codes = {"state": {"alive": ["well", "ill"]}, "chart": {"well": "well", "ill": "ill"}}
    used, larger = (sojourn.fit(model(formula, codes=codes), data) for formula in ("1", "x"))
    assert sojourn.likelihood_ratio_test(used, larger).df == 1
    fewer = sojourn.fit(model(codes=codes), data.assign(chart=data.chart.where(data.id < 100)))
    for other in (sojourn.fit(model(), data), fewer):
        with pytest.raises(sojourn.InputError, match='evidence that they take from "chart"'):
            sojourn.compare({"used": larger, "other": other})
    narrow, wide = (
        quiet_fit(model(formula, initial={"at": 0, "states": ["well"], "enrolled": who}), DATA)
        for formula, who in (("1", ["well"]), ("x", ["well", "ill"]))
    )
    with pytest.raises(sojourn.InputError, match="how subjects were sampled"):
        sojourn.likelihood_ratio_test(narrow, wide)


@pytest.fixture(scope="module")
def fit():
    return sojourn.fit(model("x"), DATA)


def test_an_estimate_without_draws_leaves_a_combination_without_an_interval(fit):
    drawn, undrawn = (sojourn.predict(fit, {"x": x}, draws=n).rates(1, "well -> ill") for x, n in ((1, None), (0, 0)))
    with pytest.warns(sojourn.SojournWarning, match="no interval"):
        difference = (drawn - 2 * undrawn).table().iloc[0]
    assert np.isnan([difference.lower, difference.upper]).all()
    known = sojourn.predict(model(values=intercepts())).rates(1, "well -> ill")
    assert (drawn - known).table().lower[0] == pytest.approx(drawn.table().lower[0] - 0.25)


def test_columns_that_are_not_applied_are_named(fit):
    with pytest.warns(sojourn.SojournWarning, match='"t" in the profiles is not used'):
        sojourn.predict(fit, profiles={"x": [0, 1], "t": [1, 5]})
    with pytest.warns(sojourn.SojournWarning, match='"t" in the cohort is not used'):
        sojourn.predict(fit, cohort={"id": [1, 2], "x": [0, 1], "t": [1, 5]})
    with pytest.warns(sojourn.SojournWarning, match='"survey_weight" in the cohort is not used'):
        sojourn.project(fit, years=1, start=1, from_state="well", cohort={"x": [0, 1], "survey_weight": [1, 9]})


def test_too_few_refits_for_their_limits_are_announced():
    with pytest.warns(sojourn.SojournWarning, match="5 bootstrap refits cannot give 95% limits"):
        few = sojourn.fit(model(), DATA, bootstrap=5)
    assert "at least 39" in few.notes[0]
    with pytest.warns(sojourn.SojournWarning, match="at least 39"):
        sojourn.predict(few)
    enough = sojourn.fit(model(), DATA, bootstrap=39)
    assert enough.notes == []
    with pytest.warns(sojourn.SojournWarning, match="at least 199"):
        enough.parameters(level=0.99)


def amyloid():
    """15% of non-carriers have amyloid, and 60% of carriers."""
    odds = log(0.15 / 0.85)
    return sojourn.Model(
        states=["normal", "amyloid", "mci"],
        transitions={"normal -> amyloid": "1", "amyloid -> mci": "apoe4"},
        initial={"states": ["normal", "amyloid"], "formula": "apoe4"},
        values={
            "normal -> amyloid: Intercept": log(0.02),
            "amyloid -> mci: Intercept": log(0.02),
            "amyloid -> mci: apoe4": log(3),
            "initial amyloid: Intercept": odds,
            "initial amyloid: apoe4": log(1.5) - odds,
        },
    )


@pytest.mark.parametrize("from_state", ["amyloid", ["amyloid"], {"amyloid": 1.0}])
def test_a_screened_cohort_is_reweighted_by_who_qualifies(from_state):
    design = {"endpoint": "mci", "years": 5, "ages": 70, "cohort": {"apoe4": [0, 0, 0, 1]}}
    found = sojourn.trial(amyloid(), {"amyloid -> mci": 0.7}, from_state=from_state, **design).iloc[0]
    qualify = np.array([0.75 * 0.15, 0.25 * 0.6])
    assert found.p_control == pytest.approx(np.average([1 - exp(-0.1), 1 - exp(-0.3)], weights=qualify))
    assert found.screening_factor == pytest.approx(1 / qualify.sum())


def stages(*more):
    rates = {"normal -> mci": 0.05, "mci -> dementia": 0.2, "dementia -> dead": 0.2} | dict.fromkeys(more, 0.1)
    shares = {"initial mci: Intercept": log(0.2 / 0.55), "initial dementia: Intercept": log(0.25 / 0.55)}
    return sojourn.Model(
        states=["normal", "mci", "dementia", "dead"],
        transitions=dict.fromkeys(rates, "1"),
        initial={"states": ["normal", "mci", "dementia"]},
        values=intercepts(rates) | shares,
    )


@pytest.mark.parametrize("recoveries", [(), ("mci -> normal",), ("mci -> normal", "dementia -> mci")])
@pytest.mark.parametrize(
    "table", [None, pd.DataFrame({"age": [85], "normal": 0.44, "mci": 0.16, "dementia": 0.2, "dead": 0.2})]
)
def test_those_at_or_beyond_the_endpoint_are_screened_but_not_enrolled(recoveries, table):
    found = sojourn.trial(
        stages(*recoveries), {"normal -> mci": 0.7}, endpoint="mci", years=5, ages=85, prevalence=table
    ).iloc[0]
    assert [found.p_control, found.screening_factor] == pytest.approx([1 - exp(-0.25), 1 / 0.55])
    assert found.screened == "normal, mci, dementia"
    risk = sojourn.predict(stages(*recoveries)).risk("mci", start=85, end=90)
    assert risk.table().estimate[0] == pytest.approx(1 - exp(-0.25))


def test_nobody_can_be_enrolled_beyond_the_endpoint_but_a_recovery_can_be_one():
    design = {"years": 5, "ages": 85}
    with pytest.raises(sojourn.InputError, match="beyond the endpoint"):
        sojourn.trial(stages(), {"normal -> mci": 0.7}, endpoint="mci", from_state=["normal", "dementia"], **design)
    found = sojourn.trial(stages("mci -> normal"), {"mci -> normal": 2}, endpoint="normal", **design).iloc[0]
    assert [found.p_control, found.screening_factor] == pytest.approx([(1 - exp(-1.5)) / 3, 5])
