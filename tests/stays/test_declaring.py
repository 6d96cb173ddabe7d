"""What must be said of stays, and what cannot be."""

import numpy as np
import pandas as pd
import pytest

import sojourn
from sojourn import InputError, SojournWarning

from support import cohorts

BY_STAY = {"ill -> dead": "log(stay())"}
VALUES = cohorts.intercepts() | {"ill -> dead: log(stay())": 0.5}
ILL_FIRST = pd.DataFrame({"id": [1, 1, 2, 2], "t": [0, 1, 0, 2], "state": ["ill", "dead", "well", "ill"]})


def model(stay=None, **tables):
    return cohorts.model(transitions=BY_STAY, data={"stay": stay}, values=VALUES, **tables)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"formula": "stay(t)"}, "takes no argument"),
        ({"formula": "I(stay() > x)"}, "stays that Sojourn cannot locate"),
        ({"formula": "C(stay())"}, "stays that Sojourn cannot locate"),
        ({"misclassification": {"well as ill": "stay()"}}, r"only the formulas under \[transitions\]"),
        ({"formula": "stay()", "frailty": {}}, "cannot go with stay"),
    ],
)
def test_a_model_that_cannot_be_solved_is_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        cohorts.model(**keys)


def test_the_stay_before_the_first_row_is_needed_only_where_it_matters():
    with pytest.raises(InputError, match='start in "ill", where a rate depends on stay'):
        sojourn.minus2loglik(model(), ILL_FIRST)
    well_first = ILL_FIRST.query("id == 2")
    assert sojourn.minus2loglik(model(), well_first) == sojourn.minus2loglik(model("steady"), well_first)
    with_blanks = ILL_FIRST.assign(before=[0, None, None, None])
    assert sojourn.minus2loglik(model("before"), with_blanks) == sojourn.minus2loglik(model("new"), ILL_FIRST)
    for before, message in ((np.nan, "must give the stay so far"), (-1, "cannot be negative")):
        with pytest.raises(InputError, match=message):
            sojourn.minus2loglik(model("before"), ILL_FIRST.assign(before=before))
    with pytest.raises(InputError, match="follows from the origin"):
        sojourn.minus2loglik(model("steady", initial={"states": ["well", "ill"], "at": 0}), ILL_FIRST)


@pytest.mark.parametrize("stay", ["new", "before"])
def test_what_was_declared_of_a_first_row_is_not_taken_for_a_later_spell(stay):
    spells = ILL_FIRST.assign(id=["a", "a", "a (spell 2)", "a (spell 2)"], t=[0, 1, 3, 4], state="ill", before=1.0)
    with pytest.raises(InputError, match="follow-up starts or resumes here"):
        sojourn.minus2loglik(model(stay), spells)
    assert np.isfinite(sojourn.minus2loglik(model("before"), spells.assign(before=[1, 2, 4, 5])))


def test_a_prediction_says_which_stay_it_takes():
    asked = {"start": 0, "end": 2, "from_state": "ill"}
    with pytest.warns(SojournWarning, match='taken to have just entered "ill"'):
        assumed = sojourn.predict(model()).risk("dead", **asked)
    assert repr(assumed) == repr(sojourn.predict(model(), stay=0).risk("dead", **asked))
    assert "steady inflow" in repr(sojourn.predict(model("steady")).risk("dead", **asked))
    with pytest.raises(InputError, match='"ill -> dead" depends on the stay'):
        sojourn.predict(model()).rates(0)
    with pytest.raises(InputError, match="has no bearing"):
        sojourn.predict(cohorts.model(values=cohorts.intercepts()), stay=1)
    with pytest.raises(InputError, match="follows from a history"):
        sojourn.predict(model("new"), history=ILL_FIRST[2:], stay=1)
    with pytest.raises(InputError, match="a time from 0 up"):
        sojourn.predict(model(), stay=-1)


def test_the_command_takes_the_stay(command, tmp_path):
    path = tmp_path / "model.toml"
    path.write_text(
        'states = ["well", "dead"]\n[transitions]\n"well -> dead" = "log(stay())"\n'
        '[values]\n"well -> dead: Intercept" = 0\n"well -> dead: log(stay())" = 1\n'
    )
    asked = "--start", 0, "--from", "well", "--stay", 2, "--json"
    risk = command("predict", path, "risk", "--state", "dead", "--end", 1, *asked).json
    assert risk[0]["estimate"] == pytest.approx(1 - np.exp(-(9 - 4) / 2), rel=1e-5)
    cases = command("project", path, "--years", 1, *asked).json
    assert cases[0]["control"] == pytest.approx(risk[0]["estimate"], rel=1e-5)
    rates = command("predict", path, "rates", "--at", 0, "--stay", "1,3", "--json").json
    assert [(own["stay"], own["estimate"]) for own in rates] == [(1, pytest.approx(1)), (3, pytest.approx(3))]


def test_a_stay_column_that_is_also_a_covariate_is_not_filled_from_other_rows():
    values = VALUES | {"well -> ill: before": 0.1}
    both = cohorts.model("before", BY_STAY, {"stay": "before"}, values=values)
    rows = pd.DataFrame({"id": 1, "t": [0, 2, 3], "state": ["ill", "ill", "dead"], "before": [None, 5, None]})
    with pytest.raises(InputError, match="must give the stay so far"):
        sojourn.predict(both, history=rows[:2])
    spells = ILL_FIRST.assign(id=["a", "a", "a (spell 2)", "a (spell 2)"], t=[0, 1, 3, 4], state="ill")
    with pytest.raises(InputError, match="must give the stay so far"):
        sojourn.minus2loglik(both, spells.assign(before=[3, None, None, None]))


def test_rows_at_one_time_agree_on_the_stay():
    rows = pd.DataFrame({"id": 1, "t": [0, 0, 1], "state": ["ill", "ill", "dead"], "before": [None, 3, None]})
    with pytest.warns(SojournWarning, match="Merged 1 row"):
        assert sojourn.minus2loglik(model("before"), rows) == sojourn.minus2loglik(model("before"), rows[1:])
    with pytest.raises(InputError, match='"before" cannot have two values at one time'):
        sojourn.minus2loglik(model("before"), rows.assign(before=[1, 3, None]))


def test_a_subject_whose_first_time_is_missing_is_not_taken_to_be_new_at_the_second():
    coded = cohorts.model(transitions=BY_STAY, data={"stay": "new", "missing": {"t": [-9]}}, values=VALUES)
    rows = pd.concat([ILL_FIRST, pd.DataFrame({"id": 3, "t": [-9, 2, 3], "state": ["ill", "ill", "dead"]})])
    with pytest.warns(SojournWarning, match='1 subject whose first "t" is missing'):
        assert sojourn.minus2loglik(coded, rows) == sojourn.minus2loglik(coded, ILL_FIRST)


def test_an_entry_cannot_be_found_part_way_through():
    marked = cohorts.model(transitions=BY_STAY, data={"stay": "steady", "observation": "seen"}, values=VALUES)
    with pytest.raises(InputError, match="marked as the moment of entry"):
        sojourn.minus2loglik(marked, ILL_FIRST.assign(seen=["exact", "exact", "visit", "visit"]))


def test_fits_with_two_declarations_are_not_nested():
    data = cohorts.cohort(60).query("t > 2").groupby("id").filter(lambda own: len(own) > 1)
    fits = [
        sojourn.fit(cohorts.model(formula, BY_STAY, {"stay": stay}), data, intervals="wald")
        for formula, stay in (("1", "new"), ("x", "steady"))
    ]
    with pytest.raises(InputError, match='differ in "stay"'):
        sojourn.likelihood_ratio_test(*fits)


def test_people_bring_their_own_stays_to_a_simulation():
    cohort = sojourn.simulate(model("before"), subjects=20, from_state="ill", people=pd.DataFrame({"before": [1, 7]}))
    assert set(cohort["before"]) == {1, 7}
