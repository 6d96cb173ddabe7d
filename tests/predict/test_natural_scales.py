"""Figures on their natural scales, and several starts and groups at once. All values are invented."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import sojourn

STATES = ["well", "ill", "dead"]
RATES = {"well -> ill": 0.1, "well -> dead": 0.02, "ill -> well": 0.3, "ill -> dead": 0.2}


def model(values, **keys):
    rates = {f"{name}: Intercept": np.log(own) for name, own in RATES.items()}
    return sojourn.Model(states=STATES, transitions=dict.fromkeys(RATES, "1"), values=rates | values, **keys)


def estimates(figure):
    return figure.table()["estimate"].to_numpy()


def test_the_matrix_of_rates(example_fit):
    matrix = estimates(sojourn.predict(model({})).rate_matrix(0)).reshape(3, 3)
    assert matrix == pytest.approx(np.array([[-0.12, 0.1, 0.02], [0.3, -0.5, 0.2], [0, 0, 0]]))
    woman = sojourn.predict(example_fit, {"sex": "female", "apoe4": 1}, draws=50)
    diagonal = woman.rate_matrix(80).where({"from": "normal", "to": "normal"})
    assert diagonal.draws[0] == pytest.approx(-woman.rates(80, ["normal -> mci", "normal -> dead"]).draws.sum(axis=0))


def test_misclassification_is_a_multinomial_logit_in_each_row():
    errors = {"well as ill": "I(age - 70) + x", "ill as well": "1"}
    values = {
        "well as ill: Intercept": -2,
        "well as ill: I(age - 70)": 0.1,
        "well as ill: x": 1,
        "ill as well: Intercept": -1,
    }
    graded = model(values, misclassification=errors)
    found = estimates(sojourn.predict(graded, {"x": 0.5}).misclassification([70, 80])).reshape(2, 3, 3)
    assert found[:, 0, 1] == pytest.approx(expit([-1.5, -0.5]))
    assert found[0, 1:] == pytest.approx(np.array([[expit(-1), expit(1), 0], [0, 0, 1]]))
    averaged = sojourn.predict(graded, cohort=pd.DataFrame({"x": [0, 0, 2]})).misclassification(70)
    assert estimates(averaged)[1] == pytest.approx(expit([-2, -2, 0]).mean())
    with pytest.raises(sojourn.InputError, match='depends on "age"'):
        sojourn.predict(graded, {"x": 0}).misclassification()


@pytest.mark.parametrize(
    ("family", "others", "distribution"),
    [
        ({"family": "normal"}, {"log_sd": 0.3}, stats.norm(0.8)),
        ({"family": "log-normal"}, {"log_sd": 0.3}, stats.lognorm(np.exp(0.3), scale=np.exp(0.8))),
        ({"family": "student-t"}, {"log_scale": 0.3, "log_df": 1.5}, stats.t(np.exp(1.5), 0.8)),
        ({"family": "bernoulli"}, {}, stats.bernoulli(expit(0.8))),
        ({"family": "binomial", "trials": 30}, {}, stats.binom(30, expit(0.8))),
        ({"family": "poisson"}, {}, stats.poisson(np.exp(0.8))),
        ({"family": "negative-binomial"}, {"log_size": 0.0}, stats.nbinom(1, expit(-0.8))),
        ({"family": "beta"}, {"log_precision": 0.0}, stats.beta(expit(0.8), expit(-0.8))),
        ({"family": "gamma"}, {"log_shape": np.log(2)}, stats.gamma(2, scale=np.exp(0.8) / 2)),
    ],
)
def test_a_markers_mean(family, others, distribution):
    values = {f"y in {state}: {name}": own for state in STATES[:2] for name, own in others.items()}
    values |= {"y in well: Intercept": 0.1, "y in ill: Intercept": 0.8}
    marked = model(values, markers={"y": family | {"states": {"well": "1", "ill": "1"}}})
    assert estimates(sojourn.predict(marked).marker_means().where(state="ill")) == pytest.approx([distribution.mean()])


def test_starting_shares_have_the_interval_of_a_proportion():
    rows = pd.DataFrame({"id": range(400), "age": 70, "state": ["well"] * 300 + ["ill"] * 100})
    fixed = {"fixed": model({}).values}
    fit = sojourn.fit(model({}, initial={"states": STATES[:2]}, constraints=fixed), rows, intervals="wald")
    found = sojourn.predict(fit, draws=20_000).starting_shares().table().set_index("state")
    limits = expit(np.log(1 / 3) + np.array([0, -1.96, 1.96]) * np.sqrt(1 / 300 + 1 / 100))
    assert list(found.loc["ill"]) == pytest.approx(limits, abs=0.001)
    assert list(found.index) == STATES[:2]


@pytest.mark.parametrize("figure", ["misclassification", "marker_means", "starting_shares"])
def test_a_model_without_the_part_says_so(figure):
    with pytest.raises(sojourn.InputError, match="The model has no"):
        getattr(sojourn.predict(model({})), figure)()


def test_several_starts_and_groups_are_each_alone_with_the_same_draws(example_fit):
    cohort = pd.DataFrame({"apoe4": [0, 0, 1]})
    together = sojourn.predict(example_fit, by="sex", cohort=cohort, draws=50)
    years = together.time_in_state(start=iter([70, 80]), end=iter([85, 90]), from_state="normal")
    assert list(years.table().columns[:4]) == ["sex", "start", "time", "state"]
    alone = sojourn.predict(example_fit, {"sex": "male"}, cohort=cohort, draws=50)
    alone = alone.time_in_state(start=80, end=[85, 90], from_state="normal")
    assert years.where(sex="male", start=80).draws == pytest.approx(alone.draws)
    options = {"start": [70, 80], "from_state": "normal"}
    healthy, total = together.time_in_state(states="normal", **options), together.life_expectancy(**options)
    assert (healthy / total).draws == pytest.approx(healthy.draws / total.draws)
    assert list(sojourn.plot.curves(total).lines[1].get_xdata()) == [70, 80]


def test_ages_are_no_starts_where_age_advances():
    on_study = model({}, data={"time": "t"}, time={"advancing": ["age"]})
    with pytest.raises(sojourn.InputError, match="For several ages, predict with"):
        sojourn.predict(on_study, {"age": 70}).life_expectancy(start=[65, 75], from_state="well")


@pytest.mark.parametrize(
    ("by", "message"), [("age", "is the time"), ("sx", 'Did you mean "sex"'), ("apoe4", "is set in the profile")]
)
def test_what_cannot_be_predicted_by(example_fit, by, message):
    with pytest.raises(sojourn.InputError, match=message):
        sojourn.predict(example_fit, {"apoe4": 1}, by=by)
