"""The columns, knots and syntax of s()."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import sojourn
from sojourn._model.formula import parse_formula
from sojourn._model.natural_spline import NaturalSpline, knots_among
from sojourn._model.spec import time_scale_of
from sojourn._model.timing import time_dependence

from support.cohorts import cohort, intercepts, model, survival

KNOTS = np.array([1.0, 1.5, 3.0, 3.2, 6.0, 9.0])


def test_the_columns_are_the_natural_spline_and_go_on_straight():
    spline, coefficients = NaturalSpline(tuple(KNOTS)), np.array([0.3, 0.5, -0.2, 0.1, 0.9])
    heights = coefficients[0] * KNOTS + np.pad(coefficients[1:], 1)
    exact = CubicSpline(KNOTS, heights - heights[2], bc_type="natural")
    x = np.linspace(-5, 15, 401)
    inside = x.clip(1, 9)
    assert coefficients @ spline.columns(x) == pytest.approx(exact(inside) + (x - inside) * exact(inside, 1), abs=1e-12)
    middles = 1 + 8 * (np.arange(80_000) + 0.5) / 80_000
    roughness = ((spline.roughness_factor @ coefficients[1:]) ** 2).sum()
    assert roughness == pytest.approx(8 * (exact(middles, 2) ** 2).mean(), rel=1e-6)


def test_knots_do_not_move_with_repeats_or_rounding():
    values = np.arange(19.0)
    repeated = np.concatenate([values, values[:5] + 1e-12, [0.0] * 50, [np.nan, -np.inf]])
    assert knots_among(repeated, None, "s(x)") == pytest.approx(values[::2])
    assert knots_among(values[:4], None, "s(x)") == pytest.approx(values[:4])


def test_knots_in_time_are_breaks():
    formulas = [parse_formula("s(t, knots=[1, 2, 4])")]
    assert time_dependence(formulas, time_scale_of(model())).breaks == {"t": {1, 2, 4}}


def test_a_model_with_listed_knots_predicts_from_its_values():
    term = "s(t, knots=[0, 2, 6])"
    values = {"alive -> dead: Intercept": -2, f"alive -> dead: {term}[1]": 0.1, f"alive -> dead: {term}[2]": 0.5}
    rates = sojourn.predict(survival(term, values=values)).rates([0, 2, 6]).table()
    assert np.log(rates["estimate"]).tolist() == pytest.approx([-2.7, -2, -2.1])
    with pytest.raises(sojourn.InputError, match="takes its knots from data"):
        sojourn.predict(model("s(t)", values=intercepts()))


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("s(t, z)", "takes one variable"),
        ("s(t, by=group)", "A curve for each group"),
        ("s(t, knots=2)", "from 3 to 50 knots"),
        ("s(t, knots=[1, 3, 2])", "in rising order"),
        ("s(t, smoothness=0)", "a number above 0"),
        ("s(t):s(z)", "may have only one"),
        ("s(t):group", "needs the term group"),
        ("0 + s(t)", "needs the constant"),
        ("s(x)", "needs 3 or more distinct values, and the data have 2"),
        ("s(group)", "is text"),
        ("I(2 * s(t))", "several columns"),
    ],
)
def test_refusals(formula, words):
    with pytest.raises(sojourn.InputError, match=words):
        sojourn.fit(model(formula), cohort(10))


@pytest.mark.parametrize("outlier", [1.0, 1e9])
def test_knots_follow_the_quantiles_of_dense_and_skewed_values(outlier):
    values = np.append(np.exp(2 * np.random.default_rng(0).normal(size=100_000)), outlier)
    shares = (values[:, None] < knots_among(values, None, "s(x)")).mean(axis=0)
    assert shares == pytest.approx(np.linspace(0, 1, 10), abs=0.005)


def with_values(values):
    visits = cohort(len(values))
    return visits.assign(v=values[visits["id"]])


@pytest.mark.parametrize("values", [np.append(np.arange(59.0), 1e9), np.append(1e-15 * np.arange(52), range(1, 9))])
def test_values_too_uneven_for_one_smoothness_are_refused(values):
    with pytest.raises(sojourn.InputError, match="too unevenly spread"):
        sojourn.fit(model("s(v)"), with_values(values))


def test_a_long_gap_between_knots_is_noted():
    fit = sojourn.fit(model("s(v)"), with_values(np.append(np.arange(59.0), 999)), intervals="wald")
    assert any("has no knot between 52.44 and 999" in note for note in fit.notes)
