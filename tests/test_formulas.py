"""Formulas mean what they mean to formulaic, and remember what they learned."""

import formulaic
import numpy as np
import pandas as pd
import pytest

import sojourn
from sojourn._model.evaluate import Encoding, design_columns, learn, restricted_cubic_spline
from sojourn._model.formula import parse_formula

from support.cohorts import cohort, estimates, model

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
        found = design_columns(formula, FRAME[rows], "t", encoding)
        assert found.matrix == pytest.approx(wanted[rows].to_numpy(float))
        assert len(found.names) == len(wanted.columns)
        assert found.names == list(wanted.columns) or "raw=True" in text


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
