"""Formulas mean what they mean to formulaic, and remember what they learned."""

import formulaic
import numpy as np
import pandas as pd
import pytest

import sojourn
from sojourn._model.evaluate import Encoding, Evaluator, learn, restricted_cubic_spline
from sojourn._model.formula import parse_formula

from support.cohorts import cohort, estimates, model, quiet_fit

DATA = cohort(60).assign(**{"my dose": lambda d: np.abs(d.z) + 1})
FRAME = DATA.astype({"group": "category"})


@pytest.mark.parametrize(
    "text",
    [
        "1",
        "x * group + z",
        "0 + group",
        "group:z",
        "group / z",
        "group:C(x)",
        "0 + C(x):group:poly(z, 2)",
        "bs(z, df=4) * C(group, Treatment('b')) * C(x)",
        "(x + z + group) ** 2",
        "C(x) + C(group, Treatment('b'))",
        "C(group, levels=['c', 'a', 'b'])",
        "np.log(`my dose`) + `my dose` + {z ** 2} + I(z * x - 1) + exp(z / 2)",
        "center(z) + scale(`my dose`):x",
        "poly(z, 3)",
        "poly(z, 2, raw=True):group",
        "bs(z, df=5)",
        "cr(z, df=3, constraints='center')",
        "I((z > 0) & (x == 1)) + I(group != 'b')",
    ],
)
def test_columns_are_those_of_formulaic_even_after_saving(text):
    formula = parse_formula(text)
    encoding = Encoding.model_validate_json(learn([formula], FRAME, "t", Encoding()).model_dump_json())
    wanted = formulaic.model_matrix(text, DATA)
    for rows in (slice(None), slice(3, 5), slice(0)):
        evaluator = Evaluator(FRAME[rows], "t", encoding)
        products = evaluator.products(formula)
        assert list(products) == list(wanted.columns) or "raw=True" in text
        for product, (_, column) in zip(products.values(), wanted[rows].items(), strict=True):
            assert np.ones(len(column)) * evaluator.column(formula, product) == pytest.approx(column.to_numpy(float))


def test_the_restricted_cubic_spline_is_linear_beyond_its_knots():
    x = np.array([40.0, 50, 55, 70, 90, 100, 110])
    columns = restricted_cubic_spline(x, [55, 65, 75, 90])
    assert list(columns) == [1, 2, 3]
    assert columns[1] is x
    assert columns[2][:4] == pytest.approx([0, 0, 0, 15**3 / 35**2])
    assert np.diff(columns[2][4:], 2) == pytest.approx(0, abs=1e-10)
    assert np.diff(columns[3][4:], 2) == pytest.approx(0, abs=1e-10)


def test_a_column_may_share_a_functions_name():
    renamed = sojourn.fit(model("log + scale(scale)"), DATA.rename(columns={"x": "log", "z": "scale"}))
    assert renamed.minus2loglik == pytest.approx(sojourn.fit(model("x + z"), DATA).minus2loglik)


def test_the_reference_is_the_first_sorted_level_unless_levels_are_listed():
    backwards = DATA.assign(group=pd.Categorical(DATA.group, ["c", "b", "a"]))
    assert "well -> ill: group[T.c]" in estimates(sojourn.fit(model("group"), backwards))
    listed = estimates(sojourn.fit(model("group", levels={"group": ["c", "a", "b"]}), DATA))
    assert list(listed.index[1:3]) == ["well -> ill: group[T.a]", "well -> ill: group[T.b]"]


def test_a_fits_values_keep_their_centring_on_other_data():
    centred, raw = sojourn.fit(model("center(z)"), DATA), sojourn.fit(model("z"), DATA)
    other = cohort(30, seed=9).assign(z=lambda d: d.z + 3)
    assert sojourn.minus2loglik(centred, other) == pytest.approx(sojourn.minus2loglik(raw, other))


@pytest.mark.parametrize(
    ("formula", "words"), [("ns(t, 3)", r"rcs\(x"), ("factor(x)", r"C\(x\)"), ("as.factor(x)", r"C\(x\)")]
)
def test_the_functions_of_r_point_to_ours(formula, words):
    with pytest.raises(sojourn.InputError, match=words):
        model(formula)


def test_a_natural_spline_does_not_repeat_the_constant(tmp_path):
    data = cohort(100)
    fit, without = sojourn.fit(model("cr(z, df=3) + x"), data), sojourn.fit(model("0 + cr(z, df=3) + x"), data)
    assert fit.minus2loglik == pytest.approx(without.minus2loglik, abs=1e-5)
    assert fit.aic == pytest.approx(without.aic, abs=1e-5)
    assert not fit.undetermined
    assert 'Fixed "well -> ill: cr(z, df=3)[1]" at 0' in fit.notes[0]
    assert fit.model == model("cr(z, df=3) + x")
    fit.save(tmp_path / "fit.json")
    assert sojourn.load(tmp_path / "fit.json").parameters().equals(fit.parameters())


def test_a_tie_with_a_minus_sign_is_not_called_a_misspelling():
    tied = model("x", {"ill -> well": "x"}, constraints={"equal": [["well -> ill: x", "-ill -> well: x"]]})
    with pytest.raises(sojourn.InputError, match=r"minus sign.*I\(-x\)"):
        sojourn.fit(tied, cohort(10))


@pytest.mark.parametrize("codes", ['0 = "a"\n0.5 = "b"', '0.5 = "b"'])
def test_a_decimal_key_needs_quotes(tmp_path, codes):
    (tmp_path / "m.toml").write_text(f'states = ["a", "b"]\ntransitions."a -> b" = "1"\n[codes.state]\n{codes}\n')
    with pytest.raises(sojourn.InputError, match=r'write "0\.5" ='):
        sojourn.load_model(tmp_path / "m.toml")


@pytest.mark.parametrize("formula", ["cr(z, df=3):poly(t, 1)", "cr(z, df=3):C(x)", "cr(z, df=3, constraints='center')"])
def test_no_coefficient_is_fixed_that_does_not_repeat_the_constant(formula):
    assert not any("Fixed" in note for note in quiet_fit(model(formula), DATA).notes)
