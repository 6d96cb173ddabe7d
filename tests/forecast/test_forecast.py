"""Forecasts, against a cohort-by-cohort calculation that shares no code. Populations and rates are invented."""

from contextlib import nullcontext
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import sojourn

from support.naive_trials import CARRIERS, DEAD, DEMENTIA, MCI, NORMAL, STATES
from support.reference import FOLDER, needs_reference
from support.trial_designs import FORWARD, FRAIL, IN_CYCLES, REVERSIBLE, WITH_STAYS

WHO = {"start": 60, "from_state": "normal", "profile": {"carrier": {0: 1 - CARRIERS, 1: CARRIERS}}}
TREATED = [(NORMAL, MCI), (DEMENTIA, DEAD)]


def people(years=(2020, 2024, 2031), ages=range(58, 72), sexes=("female", "male")):
    table = pd.DataFrame(product(years, sexes, ages), columns=["year", "sex", "age"])
    return table.assign(population=np.linspace(9000, 1000, len(table)).round())


def cohort(age, factor=lambda age, move: 1.0, jumps=(), world=REVERSIBLE):
    """The share in each state at an age, of those who were normal at 60."""

    def change(at, shares, carrier, middle):
        flow = np.zeros(4)
        for move, rate in world.rates.items():
            moving = shares[move[0]] * rate(at, carrier, 1) * factor(at + 1e-9 * np.sign(middle - at), move)
            flow[list(move)] += [-moving, moving]
        return flow

    total = np.zeros(4)
    for carrier, weight in enumerate([1 - CARRIERS, CARRIERS]):
        shares = np.eye(4)[NORMAL]
        for span in pairwise(np.unique(np.clip([60, *jumps, age], 60, age))):
            shares = solve_ivp(change, span, shares, "DOP853", args=(carrier, np.mean(span)), rtol=1e-10).y[:, -1]
        total += weight * shares
    return total


def by_state(result, column="estimate"):
    table = result.table()
    labels = list(table.columns[: table.columns.get_loc("state")])
    return table.pivot_table(column, labels, "state", sort=False)


@pytest.mark.parametrize("eligible", [None, 64])
def test_each_cell_with_an_intervention_that_changes_deaths(eligible):
    moves = [f"{STATES[a]} -> {STATES[b]}" for a, b in TREATED]
    effect = sojourn.Effect(moves, 0.4, delay=0.5, start=eligible, duration=5, half_life=3)
    table = people(ages=range(59, 69), sexes=["male"])
    result = sojourn.forecast(
        sojourn.Model(**REVERSIBLE.keys()), effect, population=table, begins=2022, reach=0.7, by="age", **WHO
    )
    without, treated = by_state(result), by_state(result, "treated")
    for year, _, age, count in table.query("age >= 60").to_numpy():
        first = max(60, eligible or 0, age + 0.5 - (year - 2022))

        def factor(at, move, first=first):
            if move not in TREATED or not first <= at < first + 5:
                return 1.0
            return 0.0 if at < first + 0.5 else 1 - 0.6 * 0.5 ** ((at - first) / 3)

        plain, under = cohort(age + 0.5)[:DEAD], cohort(age + 0.5, factor, first + np.array([0, 0.5, 5]))[:DEAD]
        assert list(without.loc[year, age]) == pytest.approx(count * plain / plain.sum(), rel=1e-5)
        assert list(treated.loc[year, age]) == pytest.approx(
            count * (0.3 * plain + 0.7 * under) / plain.sum(), rel=1e-5
        )
    assert (treated.loc[2020] == without.loc[2020]).all(axis=None)
    assert treated.loc[2031].sum(axis=None) > without.loc[2031].sum(axis=None)


def test_a_projection_that_the_model_made_is_the_model_under_the_intervention():
    """With 1,000 people at 60 in every year, the living are 1,000 times the survival, in closed form."""
    keys = {"states": ["alive", "dead"], "transitions": {"alive -> dead": "1"}}
    model = sojourn.Model(**keys, values={"alive -> dead: Intercept": np.log(0.1)})
    table = people(ages=range(60, 90), sexes=["all"]).assign(
        population=lambda own: 1000 * np.exp(-0.1 * (own.age - 60))
    )
    result = sojourn.forecast(
        model, {"alive -> dead": 0.5}, population=table, start=60, from_state="alive", begins=2020, age_offset=0
    )
    spared = np.exp(0.05 * np.minimum(table.age - 60, table.year - 2020))
    assert list(result.table()["treated"]) == pytest.approx(list((table.population * spared).groupby(table.year).sum()))


@pytest.mark.parametrize("world", [FRAIL, WITH_STAYS, IN_CYCLES], ids=["frail", "stays", "cycles"])
def test_other_kinds_of_model_agree_with_a_projection(world):
    model, table = sojourn.Model(**world.keys()), people(years=[2024], ages=[66], sexes=["male"])
    result = sojourn.forecast(model, {"normal -> mci": 0.5}, population=table, begins=2020, **WHO)
    course = sojourn.project(model, sojourn.Effect("normal -> mci", 0.5, start=62.5), years=6.5, **WHO).trace()
    at_end = course.query("outcome == 'occupancy' and time == 66.5 and state != 'dead'")
    expected = at_end[["control", "treated"]].to_numpy() * 9000 / at_end["control"].sum()
    assert result.table()[["estimate", "treated"]].to_numpy() == pytest.approx(expected, rel=1e-5)


def test_a_yearly_model_takes_the_last_cycle_or_interpolates():
    keys = {"kind": "discrete-time", "states": ["well", "ill", "dead"]}
    model = sojourn.Model(**keys, probabilities={"well -> ill": 0.1, "ill -> dead": 1e-12})
    options = {"population": people([2021], [62], ["male"]), "start": 60, "from_state": "well", "states": "well"}

    def well(**more):
        table = sojourn.forecast(model, {"well -> ill": 0}, begins=2020, **options, **more).table()
        return list(table[["estimate", "treated"]].iloc[0] / 9000)

    assert well() == pytest.approx([0.81, 0.9])
    assert well(half_cycle=True) == pytest.approx([(0.81 + 0.729) / 2, (0.9 + 0.81) / 2])


def test_groups_of_ages_are_spread_by_survival():
    table = pd.DataFrame({"year": 2020, "age": ["55-59", "60 to 69", "70+"], "population": [5, 700, 300]})
    result = by_state(sojourn.forecast(sojourn.Model(**REVERSIBLE.keys()), population=table, by="age", **WHO))
    for low, after, count in [(60, 70, 700), (70, 110, 300)]:
        shares = sum(cohort(age + 0.5)[:DEAD] for age in range(low, after))
        assert list(result.loc[2020, low]) == pytest.approx(count * shares / shares.sum(), rel=1e-5)


@pytest.mark.parametrize(
    ("ages", "counts", "meant", "warned"),
    [
        ([83, 84, 85], [90, 80, 500], "85 and over", True),
        ([98, 99, 100], [9, 6, 7], "100+ years", False),
        ([73, 74, 75], [80, 80, 115], "75-75", False),  # A boom in births.
        ([81, 82, 83], [80, 80, 115], "83-83", True),
        ([75, 80, 85], [3, 2, 1], "85-89", True),
    ],
)
def test_a_plain_last_age(ages, counts, meant, warned):
    model, table = sojourn.Model(**FORWARD.keys()), pd.DataFrame({"year": 2020, "population": counts})
    with pytest.warns(sojourn.SojournWarning, match="The last age") if warned else nullcontext():
        plain = sojourn.forecast(model, population=table.assign(age=ages), **WHO)
    assert plain.table().equals(sojourn.forecast(model, population=table.assign(age=[*ages[:2], meant]), **WHO).table())


@pytest.mark.parametrize("who", [{}, {"start": 68}, {"start": 68, "from_state": ["well", "ill"]}])
@pytest.mark.parametrize("enrolled", ["well", "ill"])
def test_a_population_is_of_everyone_and_not_of_those_whom_a_study_enrols(enrolled, who):
    model = falling_ill("1", {"Intercept": np.log(0.05)})
    initial = {"at": 65, "states": ["well", "ill"], "enrolled": [enrolled]}
    model = model.replace(initial=initial, values=model.values | {"initial ill: Intercept": np.log(0.25)})
    result = sojourn.forecast(model, population=people([2020], [70], ["male"]), states="well", **who)
    assert result.table()["estimate"][0] == pytest.approx(9000 * 0.8 * np.exp(-0.05 * 5.5))


def test_bands_sexes_and_sets_sum_to_the_whole():
    model, table = sojourn.Model(**FORWARD.keys()), people()
    cells = sojourn.forecast(model, population=table, by=["sex", "age"], **WHO).table()
    assert list(cells.groupby(["year", "sex", "age"])["estimate"].sum()) == pytest.approx(
        list(table.query("age >= 60")["population"])
    )
    bands = sojourn.forecast(model, population=table, ages=[65, 70], states=["mci", "dementia"], **WHO).table()
    ill = cells.query("state != 'normal' and age >= 65")
    assert list(bands["estimate"]) == pytest.approx(list(ill.groupby(["year", ill["age"] // 5])["estimate"].sum()))


def falling_ill(formula, values, **keys):
    """With deaths that are alike in both states, so that the share who are well is in closed form."""
    moves = {"well -> ill": formula, "well -> dead": "1", "ill -> dead": "1"}
    values = {f"well -> ill: {name}": own for name, own in values.items()}
    values |= dict.fromkeys(["well -> dead: Intercept", "ill -> dead: Intercept"], -60.0)
    return sojourn.Model(states=["well", "ill", "dead"], transitions=moves, values=values, **keys)


@pytest.mark.parametrize(
    ("formula", "term", "keys"),
    [
        ("male", "male", {}),
        ("sex", "sex[T.M]", {"levels": {"sex": ["F", "M"]}}),
        ("PTGENDER", "PTGENDER[T.Male]", {"levels": {"PTGENDER": ["Female", "Male"]}}),
        ("male", "male[T.yes]", {"levels": {"male": ["no", "yes"]}}),
        ("gender", "gender[T.man]", {"levels": {"gender": ["woman", "man"]}}),
    ],
)
def test_each_sex_has_its_own_rates_however_it_is_spelled(formula, term, keys):
    model = falling_ill(formula, {"Intercept": np.log(0.02), term: np.log(3)}, **keys)
    table = people([2020], [70]).assign(population=1)
    result = sojourn.forecast(model, population=table, start=60, from_state="well", states="well", by="sex").table()
    assert list(result["estimate"]) == pytest.approx(np.exp(-10.5 * np.array([0.02, 0.06])))


def test_other_covariates_in_the_population_are_strata():
    model = falling_ill("educ", {"Intercept": np.log(0.02), "educ": np.log(0.5)})
    table = pd.DataFrame({"year": 2020, "age": 70, "educ": [0, 2], "population": [100, 300]})
    result = sojourn.forecast(model, population=table, start=60, from_state="well", states="well").table()
    assert result["estimate"][0] == pytest.approx(100 * np.exp(-0.21) + 300 * np.exp(-0.0525))


@pytest.mark.parametrize(
    ("keys", "who"),
    [
        ({"time": {"advancing": ["year"]}}, {"start": 60}),
        ({"data": {"time": "t"}, "time": {"advancing": ["age", "year"]}}, {"profile": {"age": 60}}),
        ({"data": {"time": "calendar"}, "time": {"advancing": ["age"]}}, {"profile": {"age": 60}}),
    ],
)
def test_each_birth_cohort_lives_through_its_own_calendar_years(keys, who):
    term = f"I({'calendar' if 'calendar' in str(keys) else 'year'} - 2000)"
    model, table = falling_ill(term, {"Intercept": np.log(0.05), term: -0.03}, **keys), people(sexes=["male"])
    result = sojourn.forecast(model, population=table, from_state="well", states="well", by="age", **who).table()
    table = table.query("age >= 60")
    now, then = np.exp(-0.03 * (table.year - 2000)), np.exp(-0.03 * (table.year - (table.age - 59.5) - 2000))
    assert list(result["estimate"]) == pytest.approx(list(table.population * np.exp(-0.05 * (then - now) / 0.03)))


@pytest.mark.parametrize(
    ("keys", "who"),
    [
        ({"time": {"unit": "months"}}, {"start": 720}),
        ({"data": {"time": "t"}, "time": {"unit": "months", "advancing": ["age"]}}, {"profile": {"age": 60}}),
    ],
)
def test_a_model_in_months(keys, who):
    model = falling_ill("1", {"Intercept": np.log(0.06 / 12)}, **keys)
    effect, table = sojourn.Effect("well -> ill", 0.5, duration=2), people([2025], [70], ["male"])
    result = sojourn.forecast(model, effect, population=table, from_state="well", states="well", begins=2020, **who)
    assert list(result.table()[["estimate", "treated"]].iloc[0]) == pytest.approx(9000 * np.exp([-0.63, -0.57]))


def test_intervals_are_from_the_fits_draws(example_fit):
    table, options = people([2020], [80, 81], ["male"]), {"draws": 100, "seed": 3}
    who = {"start": 70, "from_state": "normal", "states": "mci"}
    result = sojourn.forecast(example_fit, population=table, profile={"apoe4": 1}, **who, **options)
    shares = sojourn.predict(example_fit, {"apoe4": 1, "sex": "male"}, **options).prevalence(end=[80.5, 81.5], **who)
    drawn = table.groupby("age")["population"].sum().to_numpy() @ shares.draws
    assert result.control.draws[0] == pytest.approx(drawn)
    assert list(result.table()[["lower", "upper"]].iloc[0]) == pytest.approx(np.quantile(drawn, [0.025, 0.975]))


def test_the_command_and_the_figure(command, example_fit, tmp_path):
    example_fit.save(tmp_path / "fit.json")
    people(ages=range(70, 75)).to_csv(tmp_path / "people.csv", index=False)
    plain = "forecast", tmp_path / "fit.json", "--population", tmp_path / "people.csv", "--from", "normal"
    plain += "--start", 70, "--set", "apoe4=0", "--draws", 50
    rows = command(*plain, "--json").json
    assert [list(rows[0]), rows[0]["year"], len(rows)] == [["year", "state", "estimate", "lower", "upper"], 2020, 9]
    more = "--effect", "normal -> mci=0.5", "--begins", 2022, "--reach", 0.5, "--by", "sex", "--state", "mci"
    options = {"start": 70, "from_state": "normal", "profile": {"apoe4": 0}, "draws": 50, "by": "sex", "states": "mci"}
    result = sojourn.forecast(
        example_fit, {"normal -> mci": 0.5}, population=tmp_path / "people.csv", begins=2022, reach=0.5, **options
    )
    assert command(*plain, *more, "--json").json == result.table().to_dict("records")
    assert "ratio of survival" in command(*plain, *more).out.replace("\n", " ")
    lines = sojourn.plot.forecast(result, "mci").lines
    assert list(lines[-1].get_ydata()) == list(result.table().query("sex == 'male'")["treated"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda own: pd.concat([own, own[:1]]), "year 2020, sex female, age 58 has had a row already"),
        (lambda own: own.drop(index=3), "no row for year 2020, sex female, age 61"),
        (lambda own: own.replace({"sex": {"male": "Total"}}), '"Total" are totals'),
        (lambda own: own.replace({"age": {71: "All ages"}}), 'but is "All ages"'),
        (lambda own: own.replace({"age": {71: 999}}), 'but is "999"'),
        (lambda own: own.replace({"age": {65: "65+"}}), '"65\\+" and "66" .* overlap'),
        (lambda own: own.assign(age=own.age + 0.5), "whole years"),
        (lambda own: own.assign(population=-own.population), "0 or more"),
        (lambda own: own.rename(columns={"population": "pop"}), 'no column "population"'),
        (lambda own: own.assign(age=own.age - 30), "nobody in the population is so old"),
        (lambda own: own[own.age < 60].replace({"age": {58: "50-57", 59: "58-64"}}), "within the group of 58 to 64"),
        (lambda own: own[~own.age.isin([63, 64])], "no age 63"),
        (lambda own: own.replace({"sex": {"male": "All persons"}}), "are totals"),
        (lambda own: own.assign(carrier=1), 'gives "carrier", so it cannot be set'),
    ],
)
def test_a_population_that_would_give_wrong_totals_is_refused(change, message):
    with pytest.raises(sojourn.InputError, match=message):
        sojourn.forecast(sojourn.Model(**FORWARD.keys()), population=change(people()), **WHO)


def test_the_sum_of_the_sexes_under_a_code_is_refused():
    table = people(sexes=[1, 2])
    table = pd.concat([table, table.groupby(["year", "age"], as_index=False)["population"].sum().assign(sex=0)])
    with pytest.raises(sojourn.InputError, match='"0" are totals'):
        sojourn.forecast(sojourn.Model(**FORWARD.keys()), population=table, **WHO)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effect": {"normal -> mci": 0.5}}, 'calendar year in which it "begins"'),
        ({"effect": {"normal -> mci": 0.5}, "begins": 65}, 'calendar year in which it "begins"'),
        ({"effect": {"normal -> mci": 0.5}, "begins": 2022, "reach": 40}, '"reach" must be a number from 0 to 1'),
        ({"begins": 2022}, "needs an effect"),
        ({"by": "region"}, 'no "region" to count by'),
        ({"ages": [58, 65]}, "one begins at 58"),
        ({"states": "dead"}, "counts the living"),
        ({"from_state": "dead"}, 'would start in "dead"'),
    ],
)
def test_options_that_cannot_be_meant(options, message):
    with pytest.raises(sojourn.InputError, match=message):
        sojourn.forecast(sojourn.Model(**FORWARD.keys()), population=people(), **WHO | options)


def test_models_that_cannot_speak_for_a_population():
    on_study = falling_ill("1", {"Intercept": -3}, data={"time": "years_on_study"})
    with pytest.raises(sojourn.InputError, match="follows people by age"):
        sojourn.forecast(on_study, population=people(), start=0, from_state="well")
    in_months = falling_ill("1", {"Intercept": -3}, time={"unit": "months"})
    with pytest.raises(sojourn.InputError, match="For an age of 60 years, give 720"):
        sojourn.forecast(in_months, population=people(), start=60, from_state="well")
    advancing = falling_ill("1", {"Intercept": -3}, data={"time": "t"}, time={"advancing": ["age"]})
    for age, message in [(-5, "goes below 0"), (65, "a start of 60 has no bearing")]:
        with pytest.raises(sojourn.InputError, match=message):
            sojourn.forecast(advancing, population=people(), start=60, from_state="well", profile={"age": age})
    by_indicator = falling_ill("male", {"Intercept": -3, "male": 1})
    with pytest.raises(sojourn.InputError, match="write the sexes as female and male"):
        sojourn.forecast(by_indicator, population=people(sexes=[0, 1]), start=60, from_state="well")
    table = pd.concat([people().assign(educ=0), people(years=[2020, 2024]).assign(educ=1)])
    with pytest.raises(sojourn.InputError, match="no row for year 2031, sex female, educ 1"):
        sojourn.forecast(
            falling_ill("educ", {"Intercept": -3, "educ": 1}), population=table, start=60, from_state="well"
        )
    with pytest.raises(sojourn.InputError, match='model\'s "sex" is a number'):
        sojourn.forecast(
            falling_ill("sex", {"Intercept": -3, "sex": 1}), population=people(), start=60, from_state="well"
        )


@needs_reference
def test_the_united_states_under_brookmeyer2019():
    """The figures of an independent check, which gives three digits."""
    yearly = sojourn.load_model("brookmeyer2019").replace(time={"step": 1})
    with pytest.warns(sojourn.SojournWarning, match="Rescaled"):
        result = sojourn.forecast(yearly, population=FOLDER / "data" / "us-population.csv")
    millions = by_state(result) / 1e6
    mci, preclinical = millions["mci-ad"] + millions["mci-neuro"], millions[["amyloid", "neurodegeneration", "both"]]
    found = [preclinical.loc[2017].sum(), mci[2017], *(mci + millions["dementia"])[[2017, 2060]]]
    assert found == pytest.approx([47.5, 2.42, 5.65, 14.8], rel=0.003)
