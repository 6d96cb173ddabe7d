"""One meaning for time: units, advancing columns, life tables, and what is said when their keys are missing."""

from math import exp, log

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import sojourn

from support import oracle
from support.cohorts import RATES, STATES, cohort, estimates, intercepts, model, rows

pytestmark = pytest.mark.filterwarnings("ignore:This counts every first entry:sojourn.SojournWarning")
DAYS = 365.25
TABLE = {"hazards": {"all": {"age": list(range(50, 111)), "hazard": [0.004 * 1.1**n for n in range(61)]}}}
BY_AGE = cohort(200).assign(t=lambda d: d.t + 60 + d.id % 20).rename(columns={"t": "age"})
BASELINE = BY_AGE.groupby("id").age.transform("first")
ON_STUDY = BY_AGE.assign(days=(BY_AGE.age - BASELINE) * DAYS, age=BASELINE)
DEATHS = {"well -> dead": "offset(log(life_table))", "ill -> dead": "I(age > 72)"}
ADVANCING = {"unit": "days", "advancing": ["age"]}


def figure(estimate):
    return estimate.table().estimate.to_numpy()


def mortal(column="age", per_year=1.0, **tables):
    """A death rate of 0.05 a year."""
    return sojourn.Model(
        **{
            "states": ["well", "dead"],
            "data": {"time": column, "exact": ["dead"]},
            "transitions": {"well -> dead": "1"},
            "values": {"well -> dead: Intercept": log(0.05 / per_year)},
        }
        | tables
    )


@pytest.fixture(scope="module")
def twins():
    """One model fitted on the age scale, and in days on study."""
    by_age = model("I(age - 70) + x", DEATHS, {"time": "age"}, life_table=TABLE)
    on_study = model("I(age - 70) + x", DEATHS, {"time": "days"}, life_table=TABLE, time=ADVANCING)
    return sojourn.fit(by_age, BY_AGE), sojourn.fit(on_study, ON_STUDY)


def test_days_on_study_give_the_fit_of_the_age_scale(twins):
    by_age, on_study = map(estimates, twins)
    per_day = by_age.index.str.endswith("Intercept") & (by_age.index != "well -> dead: Intercept")
    assert (on_study + per_day * log(DAYS)).to_numpy() == pytest.approx(by_age, abs=1e-4)
    assert estimates(twins[1], "se").to_numpy() == pytest.approx(estimates(twins[0], "se"), rel=1e-3)
    assert twins[1].notes == []
    assert "Rates per day" in repr(twins[1])


@pytest.mark.parametrize("written", ["attained", "rounded", "first row only", "by dates"])
def test_an_advancing_column_runs_on_from_the_first_row(twins, written):
    fit, data, first = twins[1], ON_STUDY, ~ON_STUDY.id.duplicated()
    changed = fit.model
    if written == "by dates":
        data = data.assign(days=data.days.round()).drop_duplicates(["id", "days"], keep="last")
        changed = changed.replace(data={"time": "days", "exact": ["dead"], "date": "date"})
        other = data.assign(date=pd.Timestamp("2001-03-01") + pd.to_timedelta(data.days, "D")).drop(columns="days")
        with pytest.warns(sojourn.SojournWarning, match="days since the first visit"):
            found = sojourn.minus2loglik(changed, other, fit)
    else:
        later = {"attained": BY_AGE.age, "rounded": BY_AGE.age.round(), "first row only": np.nan}[written]
        found = sojourn.minus2loglik(changed, data.assign(age=data.age.where(first, later)), fit)
    assert found == pytest.approx(sojourn.minus2loglik(fit, data), abs=1e-6)


def test_predictions_on_study_are_those_of_the_age_scale(twins):
    ages = [62.5, 70, 70, 74.25]
    mixed = sojourn.predict(twins[1], {"x": 1}, profiles={"age": ages}, draws=0)
    average = sojourn.predict(twins[1], {"x": 1}, cohort={"age": ages}, draws=0)
    one = sojourn.predict(twins[0], {"x": 1}, draws=0)
    risks = [figure(one.risk("ill", start=age, end=age + 8, from_state="well"))[0] for age in ages]
    assert figure(mixed.risk("ill", end=8 * DAYS, from_state="well")) == pytest.approx(risks, rel=1e-4)
    assert figure(average.risk("ill", start=100, end=100 + 8 * DAYS, from_state="well")) == pytest.approx(
        np.mean(risks), rel=1e-4
    )
    for discount in (0, 0.03):
        years = [figure(one.life_expectancy(start=age, from_state="well", discount=discount))[0] for age in ages]
        assert figure(mixed.life_expectancy(from_state="well", discount=discount)) / DAYS == pytest.approx(
            years, rel=1e-4
        )
    waits = [figure(one.time_to_entry("dead", start=age, from_state="well"))[0] for age in ages]
    assert figure(average.time_to_entry("dead", from_state="well")) / DAYS == pytest.approx(np.mean(waits), rel=1e-4)
    at_70 = sojourn.predict(twins[1], {"x": 1, "age": 70}, draws=0)
    assert figure(at_70.rates([0, 5.5 * DAYS])) * DAYS == pytest.approx(figure(one.rates([70, 75.5])), rel=1e-3)
    assert "Figures are rates per day." in repr(at_70.rates(0))
    assert "Figures are in days." in repr(at_70.mean_stay())
    assert "Figures are" not in repr(at_70.rates(0, "ill -> well") / at_70.rates(0, "ill -> dead"))


def test_a_history_on_study_goes_on_from_its_last_age(twins):
    by_age, on_study = (data[data.id == 3][:2] for data in (BY_AGE, ON_STUDY))
    right = sojourn.predict(twins[0], history=by_age, draws=0).life_expectancy()
    found = sojourn.predict(twins[1], history=on_study, draws=0).life_expectancy()
    assert figure(found) / DAYS == pytest.approx(figure(right), rel=1e-4)


def test_projections_and_trials_on_study_are_those_of_the_age_scale(twins):
    effect = sojourn.Effect("well -> ill", 0.6, start=69, delay=0.5, duration=6, half_life=3)
    worth = {"utilities": {"well": 0.9, "ill": 0.5}, "costs": {"well": 10, "ill": 500}, "discount": 0.03}
    shared = {"years": 10, "from_state": "well", "draws": 0, **worth}
    right = [sojourn.project(twins[0], effect, start=age, profile={"x": 1}, **shared).table() for age in (66, 71)]
    found = sojourn.project(twins[1], effect, profile={"x": 1, "age": [66, 71]}, **shared).table()
    mean, onset = (right[0].treated + right[1].treated) / 2, found.outcome == "onset_age"
    cases = [own.treated[own.outcome == "cases"].to_numpy() for own in right]
    mean[onset] = np.average([own.treated[onset] for own in right], axis=0, weights=cases)
    assert found.treated.to_numpy() == pytest.approx(mean, rel=1e-4)
    design = {"endpoint": "ill", "from_state": "well", "years": 4, "ages": [66, 71], "profile": {"x": 0}, "draws": 0}
    right, found = (sojourn.trial(fit, effect, **design).iloc[0] for fit in twins)
    assert [found.p_control, found.p_treated] == pytest.approx([right.p_control, right.p_treated], rel=1e-4)
    with pytest.raises(sojourn.InputError, match="start of an effect is an age"):
        sojourn.trial(twins[1], sojourn.Effect("well -> ill", 0.6, start=2), **design)
    with pytest.raises(sojourn.InputError, match="cannot also be set"):
        sojourn.trial(twins[1], effect, **design | {"profile": {"x": 0, "age": 70}})


def test_the_report_and_replicas_follow_an_advancing_age(twins, tmp_path):
    again = sojourn.predictive(twins[1], ON_STUDY, 1)
    assert (again.age - again.days / DAYS).to_numpy() == pytest.approx(
        again.id.astype(int).map(ON_STUDY.groupby("id").age.first())
    )
    sojourn.report(twins[1], ON_STUDY, tmp_path / "page.html", replicates=0)
    page = (tmp_path / "page.html").read_text()
    assert "Rates per day" in page
    assert "cannot be shown" not in page


def test_years_since_diagnosis_can_advance_from_zero_beside_age():
    data = rows("id,age,state,since \n 1,70.3,well,0 \n 1,72.8,dead, \n 2,64,well,1.5 \n 2,68,well,")
    weibull = mortal(transitions={"well -> dead": "log(since)"}, time={"advancing": ["since"]}, values={})
    found = sojourn.minus2loglik(weibull, data, {"well -> dead: Intercept": log(0.2), "well -> dead: log(since)": -0.3})
    cumulative = 0.2 / 0.7 * (2.5**0.7 + 5.5**0.7 - 1.5**0.7)
    assert found == pytest.approx(-2 * (log(0.2 * 2.5**-0.3) - cumulative), abs=2e-4)


def test_a_weibull_rate_in_a_clock_that_starts_at_zero_for_everyone():
    data = rows("id,t,state,since \n 1,0,well,0 \n 1,2.5,dead, \n 2,0,well,0 \n 2,4,well,")
    weibull = mortal("t", transitions={"well -> dead": "log(since)"}, time={"advancing": ["since"]}, values={})
    found = sojourn.minus2loglik(weibull, data, {"well -> dead: Intercept": log(2), "well -> dead: log(since)": -0.5})
    assert found == pytest.approx(-2 * (log(2 * 2.5**-0.5) - 4 * (2.5**0.5 + 2)), abs=2e-4)


def test_a_death_on_a_birthday_takes_the_rate_just_before():
    table = {"hazards": {"all": {"age": [70, 71, 72], "hazard": [0.1, 0.2, 0.4]}}}
    on_study = mortal(
        "days", 0.05, time=ADVANCING, life_table=table, transitions={"well -> dead": "offset(log(life_table))"}
    )
    found = sojourn.minus2loglik(on_study, rows("id,days,state,age \n 1,0,well,70 \n 1,730.5,dead,70"))
    assert found == pytest.approx(-2 * (log(0.2 / DAYS) - 0.3))


@pytest.mark.parametrize(("unit", "per_year"), [("days", DAYS), ("weeks", DAYS / 7), ("months", 12)])
def test_discounts_utilities_and_trials_are_in_years(unit, per_year):
    stated = mortal(unit, per_year, time={"unit": unit})
    years = sojourn.predict(stated).life_expectancy(start=0, from_state="well", discount=0.03)
    assert figure(years) == pytest.approx(per_year / (0.05 + log(1.03)))
    course = sojourn.project(stated, years=10, start=0, from_state="well", utilities={"well": 0.8})
    assert course.table().control.iloc[-1] == pytest.approx(16 * (1 - exp(-0.5)))
    assert course.trace().time.unique() == pytest.approx(per_year * np.arange(11))
    fit = sojourn.fit(stated, sojourn.simulate(stated, subjects=200, every=per_year, follow_up=10 * per_year))
    found = sojourn.trial(fit, {"well -> dead": 0.7}, endpoint="dead", from_state="well", years=5, ages="old")
    assert found.p_control[0] == pytest.approx(1 - exp(-5 * per_year * exp(estimates(fit).iloc[0])))


@pytest.mark.parametrize("column", ["days", "t"])
def test_days_with_no_unit_are_noted_and_refused_where_years_are_meant(column):
    data = ON_STUDY.rename(columns={"days": column})
    fit, line = sojourn.fit(model(data={"time": column}), data), 'unit = "days" under \\[time\\]'
    assert 'unit = "days"' in fit.notes[0]
    assert sojourn.check(fit.model, data).doubts == fit.notes
    assert f'per unit of "{column}"' in repr(fit)
    design = {"endpoint": "ill", "from_state": "well", "draws": 0}
    with pytest.raises(sojourn.InputError, match=line):
        sojourn.trial(fit, {"well -> ill": 0.7}, years=3, ages="old", **design)
    with pytest.raises(sojourn.InputError, match=line):
        sojourn.predict(fit).life_expectancy(start=0, from_state="well", discount=0.03)
    with pytest.raises(sojourn.InputError, match=line):
        sojourn.project(fit, years=1000, start=0, from_state="well", utilities={"alive": 0.8})
    with pytest.warns(sojourn.SojournWarning, match=line):  # Those who gave the horizon in days keep their answer.
        in_days = sojourn.trial(fit, {"well -> ill": 0.7}, years=3 * DAYS, ages=0, **design)
    stated = sojourn.fit(fit.model.replace(time={"unit": "days"}), data)
    assert (
        sojourn.trial(stated, {"well -> ill": 0.7}, years=3, ages="old", **design).n_per_arm[0] == in_days.n_per_arm[0]
    )


def test_ages_are_refused_on_a_time_on_study_that_the_rates_depend_on():
    fit = sojourn.fit(model("t"), cohort())
    with pytest.raises(sojourn.InputError, match="looks like time on study"):
        sojourn.trial(fit, {"well -> ill": 0.7}, endpoint="ill", from_state="well", years=3, ages="old")


def test_an_age_that_rises_but_does_not_advance_is_noted_warned_of_and_refused_for_long():
    data, line = BY_AGE.assign(t=BY_AGE.age - BASELINE), 'advancing = \\["age"\\]'
    fit = sojourn.fit(model("age"), data)
    assert 'advancing = ["age"]' in fit.notes[0]
    with pytest.warns(sojourn.SojournWarning, match=line):
        frozen = sojourn.predict(fit, {"age": 70}).risk("ill", start=0, end=2, from_state="well")
    for end in (6, None):
        with pytest.raises(sojourn.InputError, match=line):
            sojourn.predict(fit, {"age": 70}).risk("ill", start=0, end=end, from_state="well")
    held = sojourn.fit(model("age", time={"advancing": []}), data)
    assert figure(sojourn.predict(held, {"age": 70}).risk("ill", start=0, end=2, from_state="well")) == figure(frozen)
    assert held.notes == sojourn.fit(model("age + z + x"), data.assign(age=BASELINE)).notes == []


@pytest.mark.parametrize(
    ("data", "keys"),
    [
        (ON_STUDY.assign(t=ON_STUDY.days / DAYS), {"time": "t"}),
        (
            BY_AGE.assign(date=pd.Timestamp("2005") + pd.to_timedelta(np.ceil(ON_STUDY.days), "D")),
            {"time": "age", "date": "date"},
        ),
    ],
)
def test_a_life_table_is_not_read_at_time_on_study(data, keys):
    deaths, table = (
        {"well -> dead": "offset(log(life_table))"},
        {"hazards": {"all": {"age": [0, 80], "hazard": [0.01, 0.1]}}},
    )
    with pytest.raises(sojourn.InputError, match="looks like time on study"):
        sojourn.fit(model("1", deaths, keys, life_table=table), data)
    assert sojourn.fit(model("1", deaths, keys, life_table=table | {"age": keys["time"]}), data).converged


@pytest.mark.parametrize(
    ("time", "data", "words"),
    [
        ({"advancing": ["age"]}, ON_STUDY, "need the unit of time"),
        ({"unit": "months", "advancing": ["age"]}, ON_STUDY.assign(age=BY_AGE.age), "rise by 1 a year"),
        ({"unit": "days", "advancing": ["group"]}, ON_STUDY, "number of years"),
        ({"unit": "days", "advancing": ["days"]}, ON_STUDY, "is the time"),
        ({"unit": "days", "advancing": ["state"]}, ON_STUDY, "numeric covariate"),
        ({"unit": "hours"}, ON_STUDY, "'days', 'weeks', 'months' or 'years'"),
    ],
)
def test_bad_keys_of_time_are_explained(time, data, words):
    with pytest.raises(sojourn.InputError, match=words):
        sojourn.fit(model(data={"time": "days"}, time=time), data)


@pytest.mark.parametrize(("start", "cycle"), [(70, 5), (70.5, 1), (70.8, 0.4), (108, 5)])
@pytest.mark.parametrize("unit", ["years", "months"])
def test_a_cycle_takes_every_year_of_the_life_table_that_it_covers(start, cycle, unit):
    per_year = 12 if unit == "months" else 1
    table = sojourn.Model(
        kind="discrete-time",
        states=["well", "dead"],
        time={"step": cycle * per_year, "unit": unit},
        mortality={"state": "dead"},
        life_table=TABLE,
    )
    end = start + 2 * cycle
    hazard = quad(lambda age: 0.004 * 1.1 ** min(int(age) - 50, 60), start, end, points=range(71, 118), limit=200)[0]
    found = sojourn.predict(table).occupancy(start=start * per_year, end=end * per_year, from_state="well")
    assert figure(found)[0] == pytest.approx(exp(-hazard))


def test_rates_held_at_visits_are_followed_from_the_origin_to_the_first_row():
    data = rows("id,t,state \n 1,30,ill \n 1,32,well \n 1,33,dead \n 2,25,well \n 2,27,well")
    initial = {"at": 0, "states": ["well"], "enrolled": ["well", "ill"]}

    def q(time):
        return oracle.generator(STATES, RATES | {"well -> ill": 0.25 * exp(0.1 * (time - 30))})

    def at_entry(row):
        shares = oracle.solved(q, 0, row.t)[0] * [1, 1, 0]
        return shares / shares.sum()

    right = oracle.minus2loglik(data, STATES, lambda row, _: q(row.t), exact=["dead"], start=at_entry)
    held = model("I(t - 30)", time={"step": "visit"}, initial=initial)
    assert sojourn.minus2loglik(held, data, intercepts() | {"well -> ill: I(t - 30)": 0.1}) == pytest.approx(
        right, abs=2e-4
    )


def test_simulation_takes_the_starting_shares_at_entry_as_fits_and_predictions_do():
    values = {"a -> b: Intercept": -20, "initial b: Intercept": -2, "initial b: age": 0.1}
    initial = {"at": 0, "states": ["a", "b"], "formula": "age"}
    truth = sojourn.Model(states=["a", "b"], dead=[], transitions={"a -> b": "1"}, initial=initial, values=values)
    share = 1 / (1 + exp(-1))
    assert figure(sojourn.predict(truth).occupancy(start=30, end=30, states="b")) == pytest.approx(share)
    first = sojourn.simulate(truth, subjects=4000, entry=30).groupby("id").state.first()
    assert (first == "b").mean() == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / 4000))


@pytest.mark.parametrize("half_life", [1e-4, 0.01, 5])
def test_an_effect_is_followed_however_fast_it_wanes(half_life):
    effect = sojourn.Effect("well -> dead", 0.0, half_life=half_life, start=3)
    table = sojourn.project(mortal(), effect, years=80, start=0, from_state="well").table()
    spared = 0.05 * half_life / log(2) * (1 - 0.5 ** (77 / half_life))
    assert table.difference[0] == pytest.approx(exp(-4) * (1 - exp(spared)), abs=1e-9)  # The solver's tolerance.


def test_an_effect_that_changes_within_a_cycle_is_warned_of():
    table = sojourn.Model(kind="discrete-time", states=["well", "dead"], probabilities={"well -> dead": 0.1})
    for timing in ({"half_life": 0.1}, {"duration": 0.5}, {"start": 1.5}):
        with pytest.warns(sojourn.SojournWarning, match="within a cycle"):
            sojourn.project(table, sojourn.Effect("well -> dead", 0.5, **timing), years=5, start=0, from_state="well")


def test_a_baseline_beside_events_from_the_origin_is_the_value_there():
    keys = {"time": {"advancing": ["age"]}, "transitions": {"well -> dead": "I(age - 70)"}, "values": {}}
    followed = mortal(data={"time": "t", "continuous": True}, initial={"at": 0, "states": ["well"]}, **keys)
    data = rows("id,t,state,age \n 1,2,well,70 \n 1,4,dead,70 \n 2,3,dead,75")
    values = {"well -> dead: Intercept": log(0.1), "well -> dead: I(age - 70)": 0.1}
    right = 2 * log(0.1) + 0.4 + 0.8 - (exp(0.4) - 1) - (exp(0.8) - exp(0.5))
    for age in (data.age, data.age + data.t):
        with pytest.warns(sojourn.SojournWarning, match="Added 2 rows at the origin"):
            assert sojourn.minus2loglik(followed, data.assign(age=age), values) == pytest.approx(-2 * right)
    with pytest.raises(sojourn.InputError, match="their value there or at their first row"):
        sojourn.minus2loglik(followed, data[1:], values)


def test_a_cox_model_takes_an_advancing_column_as_its_baseline(twins):
    options = {"endpoint": "dead", "indicator": "x", "covariates": "age"}
    right = sojourn.cox(model(data={"time": "days"}, time={"unit": "days"}), ON_STUDY, **options)
    pd.testing.assert_frame_equal(sojourn.cox(twins[1], ON_STUDY, **options), right)


def test_an_advancing_age_under_another_name_is_found_or_asked_for():
    design = {"endpoint": "ill", "from_state": "well", "years": 4, "ages": 66, "draws": 0}

    def fitted(name):
        data = ON_STUDY.rename(columns={"age": name})
        return sojourn.fit(model(name, data={"time": "days"}, time={"unit": "days", "advancing": [name]}), data)

    right, found = (sojourn.trial(fitted(name), {"well -> ill": 0.7}, **design) for name in ("age", "BaselineAge"))
    assert found.p_control[0] == pytest.approx(right.p_control[0])
    with pytest.raises(sojourn.InputError, match='If "alter" is, call it "age"'):
        sojourn.trial(fitted("alter"), {"well -> ill": 0.7}, profile={"alter": 70}, **design)
    with pytest.warns(sojourn.SojournWarning, match="onset_age is time on study"):
        sojourn.project(fitted("alter"), years=3, start=0, from_state="well", profile={"alter": 70}, draws=0)


@pytest.mark.parametrize("rescaled", ["(age - 75) / 10", "12 * age", "100 - age"])
def test_a_rescaled_age_is_seen_to_keep_pace_with_time(rescaled):
    data = BY_AGE.assign(t=BY_AGE.age - BASELINE, years_old=BY_AGE.eval(rescaled))
    assert 'advancing = ["years_old"]' in sojourn.check(model("years_old"), data).doubts[0]


@pytest.mark.parametrize("column", ["years_since_dx", "age_c"])
def test_a_life_table_is_not_read_at_a_time_with_delayed_entry_or_a_centred_age(column):
    table = {"name": "us", "year": 2014, "sex": "sex"}
    declared = model("1", {"well -> dead": "offset(log(life_table))"}, {"time": column}, life_table=table)
    with pytest.raises(sojourn.InputError, match="looks like time on study"):
        sojourn.fit(declared, BY_AGE.assign(sex="male", **{column: BY_AGE.age - 55}))


@pytest.mark.parametrize(("before", "words"), [(np.nan, "not known when it held"), (0.0, "run on from the first row")])
def test_a_clock_that_starts_during_follow_up_is_refused(before, words):
    data = cohort()
    started = data.groupby("id").cumcount() >= 3
    since = (data.t - data.t.where(started).groupby(data.id).transform("first")) * (before == 0)
    with pytest.raises(sojourn.InputError, match=words):
        sojourn.fit(model("since", time={"advancing": ["since"]}), data.assign(since=since.where(started, before)))


@pytest.mark.parametrize("yearly", [0.02, 0.08, 1])
def test_a_running_count_is_not_taken_for_a_clock(yearly):
    gaps = BY_AGE.groupby("id").age.diff().fillna(0)
    strokes = pd.Series(np.random.default_rng(0).poisson(yearly * gaps)).groupby(BY_AGE.id).cumsum()
    assert sojourn.check(model("strokes", data={"time": "age"}), BY_AGE.assign(strokes=strokes)).doubts == []


def test_a_probit_in_days_has_the_cycle_and_the_figures_of_the_age_scale():
    def fitted(data, time, **keys):
        tables = {
            "ordered": {"states": ["well", "ill"], "formula": "previous + age + elapsed"},
            "exits": {"dead": "age"},
        }
        columns = {"time": time, "exact": ["dead"]}
        return sojourn.fit(sojourn.Model(kind="ordered-probit", states=STATES, data=columns, time=keys, **tables), data)

    by_age, on_study = fitted(BY_AGE, "age"), fitted(ON_STUDY, "days", **ADVANCING)
    design = {"endpoint": "ill", "from_state": "well", "years": 4, "ages": 70, "draws": 0}
    right, found = (sojourn.trial(fit, {"well -> ill": 0.7}, **design).p_control[0] for fit in (by_age, on_study))
    assert found == pytest.approx(right, rel=1e-5)
    assert "Set the [time] step to a usual gap" in fitted(ON_STUDY, "days", step=1, **ADVANCING).notes[0]
    again = sojourn.simulate(on_study, subjects=20, follow_up=3 * DAYS, jitter=0, covariates={"age": 70})
    assert set(again.age) == {70, 71, 72, 73}


def test_a_model_with_values_has_the_guards_of_a_fit():
    table = {
        "life_table": {"name": "us", "year": 2014, "sex": "sex"},
        "transitions": {"well -> dead": "offset(log(life_table))"},
    }
    for request in (
        lambda: sojourn.predict(mortal("years", **table), {"sex": "male"}).risk(
            "dead", start=0, end=9, from_state="well"
        ),
        lambda: sojourn.simulate(mortal("years", **table), covariates={"sex": "male"}),
    ):
        with pytest.raises(sojourn.InputError, match="looks like time on study"):
            request()
    with pytest.raises(sojourn.InputError, match="need the unit of time"):
        mortal("days", time={"advancing": ["age"]})
    trend = mortal("years_on_study", transitions={"well -> dead": "0 + after(3)"}, values={"well -> dead: after(3)": 1})
    with pytest.raises(sojourn.InputError, match="looks like time on study"):
        sojourn.trial(trend, {"well -> dead": 0.7}, endpoint="dead", from_state="well", years=3, ages=70)
    monthly = sojourn.Model(
        kind="discrete-time",
        states=["well", "dead"],
        probabilities={"well -> dead": 0.05},
        time={"unit": "months", "step": 12},
    )
    with pytest.warns(sojourn.SojournWarning, match="period = 12"):
        sojourn.predict(monthly)


def test_long_follow_up_in_months_keeps_the_answers_that_were_asked_for_in_months():
    fit = sojourn.fit(model(), ON_STUDY.assign(t=ON_STUDY.days / 10))
    with pytest.warns(sojourn.SojournWarning, match="looks like months or weeks or days"):
        found = sojourn.trial(fit, {"well -> ill": 0.7}, endpoint="ill", from_state="well", years=24, ages=0, draws=0)
    risk = sojourn.predict(fit, draws=0).risk("ill", start=0, end=24, from_state="well")
    assert found.p_control[0] == pytest.approx(figure(risk)[0])


def test_a_cross_section_is_by_an_advancing_age(twins):
    later = [data[data.id.duplicated()] for data in (BY_AGE, ON_STUDY.assign(age=BY_AGE.age))]
    right, found = (sojourn.cross_section(fit, data, at=[65, 75]) for fit, data in zip(twins, later, strict=True))
    pd.testing.assert_frame_equal(found, right, rtol=1e-5)
