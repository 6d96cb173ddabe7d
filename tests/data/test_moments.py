"""Partial dates, times that differ by rounding, and events at one time."""

import numpy as np
import pandas as pd
import pytest

import sojourn

from support.cohorts import RATES, cohort, intercepts, model, rows

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
BY_AGE = intercepts() | {"well -> ill: I(t - 70)": 0.1}


def dated(lines):
    data = rows("id,state,date,dod,dob\n" + lines.replace(" ", "\n").replace("_", " "))
    return model("I(t - 70)", data={"date": "date", "death": "dod", "birth": "dob"}), data


def at_days(*histories):
    """The same likelihood from (state, date, extra days) and a birth, each worked out by hand."""

    def day(text, extra):
        return pd.Timestamp(text).toordinal() + extra

    birth, *own = histories
    data = pd.DataFrame(
        [(1, state, (day(*when) - day(*birth)) / 365.25) for state, *when in own], columns=["id", "state", "t"]
    )
    return pytest.approx(sojourn.minus2loglik(model("I(t - 70)"), data, BY_AGE), rel=1e-9)


@pytest.mark.parametrize(
    "month", ["2013-09", "09/2013", "Sep_2013", "2013m9", "2013-09-00", "2013-09-UN", "UN/09/2013"]
)
def test_a_month_of_death_and_a_year_of_birth_go_in_the_middle(month):
    both = dated(f"1,well,2010-03-17,{month},1938 1,ill,2012-03-16,{month},1938")
    right = at_days(("1938-07-02", 0), ("well", "2010-03-17", 0), ("ill", "2012-03-16", 0), ("dead", "2013-09-15", 0.5))
    assert sojourn.minus2loglik(*both, BY_AGE) == right
    assert sum("only a month or a year in 2 rows" in note for note in sojourn.check(*both).notes) == 2


@pytest.mark.parametrize(
    ("lines", "visit", "death"),
    [
        ("1,ill,2013-09-20,2013-09,", ("2013-09-20", 0), ("2013-09-25", 0)),
        ("1,ill,2013-12-21,2013-99-99,", ("2013-12-21", 0), ("2013-12-26", 0)),
        ("1,ill,2013-09,2013-09-05,", ("2013-09-03", 0), ("2013-09-05", 0)),
        ("1,ill,2013-09,, 1,dead,2013-09-05,,", ("2013-09-03", 0), ("2013-09-05", 0)),
        ("1,ill,2013-09-20,, 1,dead,2013-09,,", ("2013-09-20", 0), ("2013-09-25", 0)),
        ("1,ill,2013-09-20,2013, 1,dead,2013-09-22,2013,", ("2013-09-20", 0), ("2013-09-22", 0)),
    ],
)
def test_a_partial_date_keeps_the_living_before_their_deaths(lines, visit, death):
    right = at_days(("1938-01-01", 0), ("well", "2010-03-17", 0), ("ill", *visit), ("dead", *death))
    assert sojourn.minus2loglik(*dated(f"1,well,2010-03-17,,1938-01-01 {lines}"), BY_AGE) == right


@pytest.mark.parametrize("text", ["2013-13", "2013.5", "13", "2013-02-30", "spring_2013"])
def test_what_is_no_date_is_still_refused(text):
    with pytest.raises(sojourn.InputError, match="must be a date"):
        sojourn.minus2loglik(*dated(f"1,well,2010-03-17,{text},1938"), BY_AGE)


@pytest.mark.parametrize("visit", [0.1 + 0.2, float(np.float32(0.3))])
def test_times_that_differ_by_rounding_are_equal(visit):
    def value(time, **data):
        frame = pd.DataFrame({"id": 1, "t": [0, time, 0.3], "state": ["well", "ill", "dead"]})
        frame = frame[:2].assign(died=0.3) if data else frame
        return sojourn.minus2loglik(model(data=data), frame, intercepts())

    assert visit > 0.3
    assert value(visit) == value(visit, death="died") == value(0.3)


def exactly(lines, **data):
    frame = rows("id,t,state\n" + lines.replace(" ", "\n"))
    return sojourn.minus2loglik(model(data={"continuous": True} | data), frame, intercepts())


@pytest.mark.parametrize("exact", [[], ["dead"], ["ill", "dead"]])
def test_events_at_one_time_keep_the_files_order(exact):
    lines = "1,0,well 1,0,ill 1,2,well 1,3,ill 1,3,dead 2,0,well 2,1,ill 2,1,well 2,4,well"
    moves = 3 * np.log(RATES["well -> ill"]) + 2 * np.log(RATES["ill -> well"]) + np.log(RATES["ill -> dead"])
    right = -2 * (moves - 5 * 0.31 - 2 * 0.45)
    assert exactly(lines, exact=exact) == pytest.approx(right)
    assert exactly(" ".join(lines.split()[::-1]), exact=exact) == pytest.approx(right)


def test_repeated_rows_do_not_become_events():
    with pytest.raises(sojourn.InputError, match="recorded twice at 1"):
        exactly("1,0,well 1,1,ill 1,1,well 1,4,well " * 2)


def test_two_states_at_one_visit_are_refused_with_the_remedy():
    data = cohort(3)
    with pytest.raises(sojourn.InputError, match=r"two states at one time.*continuous = true"):
        sojourn.minus2loglik(model(), pd.concat([data, data[:1].assign(state="ill")]), intercepts())


@pytest.mark.parametrize("backwards", [False, True])
def test_a_partial_date_lies_between_the_rows_around_it(backwards):
    lines = ["1,well,2013-09-20,,1938-01-01", "1,ill,2013-09,,", "1,ill,2014,,", "1,well,2014-01-21,,"]
    history = ("well", "2013-09-20", 0), ("ill", "2013-09-25", 0), ("ill", "2014-01-11", 0), ("well", "2014-01-21", 0)
    both = dated(" ".join(lines[::-1] if backwards else lines))
    assert sojourn.minus2loglik(*both, BY_AGE) == at_days(("1938-01-01", 0), *history)


def test_a_partial_death_comes_after_the_last_news():
    data = rows("id,state,date,dod,dob,news\n1,well,2010-03-17,2013,1938-01-01,2013-12-21")
    keys = {"date": "date", "death": "dod", "birth": "dob", "last_alive": "news"}
    right = at_days(("1938-01-01", 0), ("well", "2010-03-17", 0), ("dead", "2013-12-26", 0))
    assert sojourn.minus2loglik(model("I(t - 70)", data=keys), data, BY_AGE) == right


def test_the_order_of_tied_events_is_doubted_in_a_shuffled_file():
    data = rows("id,t,state\n1,4,well\n1,1,ill\n1,0,well\n1,1,well")
    assert "may mean nothing" in sojourn.check(model(data={"continuous": True}), data).doubts[0]
