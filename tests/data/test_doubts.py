"""What is probably a mistake is doubted once, with a line that mends it; and sound data are not."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import sojourn
from sojourn._data.doubts.levels import nearly_repeats
from sojourn._data.doubts.values import suspected_codes

from support.cohorts import estimates, quiet_fit, rows
from support.crossing.case import draw_case
from support.crossing.check_doubts import doubts_of
from support.crossing.features import IN_CI
from support.mistakes import MISTAKES, Lives, model


def spoilt(name):
    return MISTAKES[name][1](Lives(600))


@pytest.mark.parametrize("name", MISTAKES)
def test_each_mistake_is_doubted_once(name):
    (doubt,) = sojourn.check(*spoilt(name)).doubts
    assert MISTAKES[name][0] in doubt


def test_the_same_cohorts_without_the_mistakes_are_not():
    lives = Lives(600)
    late = lives.at_visits(9.0)
    closed = pd.concat([late, late.groupby("id").tail(1).query("state != 'dead'").assign(t=9.0, state="alive")])
    sound = [
        (model("educ + clinic + age"), lives.at_visits()),
        (model(), closed),
        (model(exact=[]), lives.by_wave()),
        (model(continuous=True), lives.exactly()),
        (model(date="date", death="dod"), lives.dated("")),
        (model(), lives.at_visits().sample(frac=1, random_state=0)),
        (model(), lives.at_visits()[::-1]),
        (model(), lives.at_visits().sort_values(["id", "state"])),
    ]
    assert [sojourn.check(*own).doubts for own in sound] == [[]] * len(sound)


@pytest.mark.slow
def test_fewer_than_two_in_a_hundred_random_sound_cohorts_are_doubted():
    found = [doubts_of(case) for case in map(draw_case, range(IN_CI)) if case.kind == "rates"]
    assert len(list(filter(None, found))) < 0.02 * len(found), list(filter(None, found))


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("99 for unknown education", lambda data: data.assign(educ=data.educ.mask(data.educ == 99))),
        ("Survivors die on 9999-12-31", lambda data: data.replace("9999-12-31", "")),
        ("The oldest enter at 300", lambda data: data[data.age < 300]),
    ],
)
def test_the_line_in_a_doubt_mends_it(name, right):
    wrong, data = spoilt(name)
    line = tomllib.loads(re.search(r"missing = \{.*\}", sojourn.check(wrong, data).doubts[0])[0])
    mended = wrong.replace(data=wrong.data.model_dump() | line)
    assert sojourn.check(mended, data).doubts == []
    fit = quiet_fit(mended, data)
    assert any("missing" in note for note in fit.notes)
    pd.testing.assert_series_equal(estimates(fit), estimates(quiet_fit(wrong, right(data))))


def test_the_command_the_fit_and_the_report_all_give_a_doubt(command, tmp_path):
    wrong, data = spoilt("99 for unknown education")
    data.to_csv(path := tmp_path / "visits.csv", index=False)
    quiet_fit(wrong, path).save(tmp_path / "fit.json")
    (doubt,) = command("check", tmp_path / "fit.json", path, "--json").json["doubts"]
    assert command("check", tmp_path / "fit.json", path).out.startswith("No problems that stop a fit, but 1 doubt.")
    assert sojourn.load(tmp_path / "fit.json").notes[0] == doubt
    sojourn.report(tmp_path / "fit.json", path, tmp_path / "report.html", replicates=0, progress=False)
    assert "educ = [99]" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_refusal_names_the_mistake_behind_it():
    data = Lives(100).at_visits()
    gaps = data.assign(t=data.groupby("id").t.diff().fillna(0))
    with pytest.raises(sojourn.InputError, match=r"row after death.*looks like the gap"):
        sojourn.fit(model(), gaps)
    assert "looks like the gap" in sojourn.check(model(), gaps).doubts[0]


def test_missing_codes_hold_for_a_cohort_to_predict_for():
    _, data = spoilt("99 for unknown education")
    fit = quiet_fit(model("educ", missing={"educ": [99]}), data)
    with pytest.warns(sojourn.SojournWarning, match="Left 1 member"):
        found = sojourn.predict(fit, cohort={"educ": [99, 12]}).risk("ill", start=0, end=5, from_state="well")
    right = sojourn.predict(fit, profile={"educ": 12}).risk("ill", start=0, end=5, from_state="well")
    assert found.table().estimate[0] == pytest.approx(right.table().estimate[0])


def test_a_visit_with_no_time_is_left_out_but_a_death_is_not():
    data, coded = rows("id,t,state\n1,0,well\n1,-9,ill\n1,3,ill\n2,0,well\n2,2,dead"), model(missing={"t": -9})
    assert sojourn.check(coded, data).notes == ['Left out 1 visit whose "t" is missing.']
    assert "needs its time" in sojourn.check(coded, data.replace({"t": {2: -9}})).problems[0]


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*range(8, 21), 99], [99]),
        ([*range(31), 88, 95, 96, 97, 98], [88, 96, 97, 98]),
        ([0, 1, 2] * 9 + [9, 9], [9]),
        ([*np.linspace(15, 45, 50), 999.9], [999.9]),
        ([*range(8, 21), -9, -4], [-9, -4]),
        ([*np.linspace(-3, 3, 50), -999], [-999]),
        ([*range(60, 96), 99], []),
        ([*range(100)], []),
        ([-1, 0, 1] * 9, []),
        ([*range(-3, 9)], []),
        ([-4, 0, 4, 6] * 9, []),
        ([0, 1, 2, 3, 7] * 9, []),
        ([*range(21), -1, -1], [-1]),
        ([0, 1, 2, 3, 4, 9], []),
    ],
)
def test_which_values_look_like_codes(values, codes):
    assert set(codes) <= set(found := suspected_codes(np.array(values, float)))
    assert bool(found) == bool(codes)


@pytest.mark.parametrize(
    "pair", ["Zürich|Zurich", "Male|M", "non-smoker|non smoker", "College|Colege", "Female|Femlae", "St. Mary|St Mary"]
)
def test_levels_that_nearly_repeat(pair):
    assert nearly_repeats(*pair.split("|"), share=0.01)


@pytest.mark.parametrize(
    "pair",
    [
        "male|female",
        "A|AB",
        "A+N-|A-N+",
        "<65|>65",
        "Site A|Site B",
        "Stage IIIa|Stage IIIb",
        "e3/e4|e4/e4",
        "1.5|15",
        "typical|atypical",
    ],
)
def test_levels_that_do_not(pair):
    assert not nearly_repeats(*pair.split("|"), share=0.01)


def test_a_fault_that_many_rows_share_is_listed_once():
    graded = model().replace(misclassification={"well as ill": "1", "ill as well": "1"})
    (problem,) = sojourn.check(graded, Lives(150).at_visits()).problems
    assert "Add an [initial] table" in problem
    assert "149 more rows" in problem


def test_deaths_just_after_the_last_visit_of_a_schedule():
    lives = Lives(3000)
    lives.end = lives.end + 0.8 * (lives.attends == 5)
    data = lives.at_visits()
    (doubt,) = sojourn.check(model(), data).doubts
    assert "follow visit number 5" in doubt


@pytest.mark.parametrize("code", [-9, -1, 0])
def test_a_small_code_among_ages(code):
    data = Lives(300).at_visits()
    data["age"] = (data.age + data.t).mask((data.state == "well") & (data.index % 25 == 0), code)
    assert f"missing = {{ age = [{code}] }}" in sojourn.check(model(time="age"), data).doubts[0]


def test_visits_out_of_order_are_no_gaps():
    data = Lives(300).at_visits().sample(frac=1, random_state=0)
    assert sojourn.check(model(), data.assign(last=data.state == "dead").sort_values(["id", "last"])).doubts == []


def test_late_deaths_among_the_very_old_and_closing_rows_for_only_a_few():
    lives = Lives(600)
    assert "known for longer" in sojourn.check(model(), lives.at_visits(25.0)).doubts[0]
    few = pd.concat([lives.exactly(closed=False).query("id >= 60"), lives.exactly().query("id < 60")])
    assert "ends follow-up there" in sojourn.check(model(continuous=True), few).doubts[0]


def test_a_baseline_age_is_not_moved_to_a_later_visit():
    data = rows("id,t,state,age\n1,-9,well,70\n1,3,well,70\n1,6,ill,70\n2,0,well,70\n2,3,ill,70")
    found = sojourn.check(model("age", missing={"t": -9}).replace(time={"advancing": ["age"]}), data)
    assert found.notes == ['Left out 1 subject whose first "t" is missing.']
