"""One meaning for who is dead, and every figure that depends on it says so."""

from math import exp, log

import pandas as pd
import pytest

import sojourn

from support.cohorts import rows


def finals(*names, **keys):
    """People leave "well" for each final state at a rate of 0.05."""
    moves = {f"well -> {name}": "1" for name in names}
    values = {f"{move}: Intercept": log(0.05) for move in moves}
    return sojourn.Model(states=["well", *names], transitions=moves, values=values, **keys)


def among_the_living(source):
    return sojourn.predict(source, draws=0).prevalence(start=70, end=74, from_state="well")


@pytest.mark.parametrize(
    ("model", "living", "dead"),
    [
        (finals("dementia", "dead", data={"exact": ["dead"]}), ["dementia"], "dead"),
        (finals("dementia", "dead", data={"exact": ["dementia", "dead"]}), ["dementia"], "dead"),
        (finals("ill", "4", data={"exact": ["4"]}), ["ill"], "4"),
        (finals("fatal dementia", "non-fatal dementia"), ["non-fatal dementia"], "fatal dementia"),
        (finals("dementia death", "other_death"), [], "dementia death, other_death"),
        (finals("3", "4"), [], "3, 4"),
        (finals("dementia", "dead", dead=["dementia", "dead"]), [], "dementia, dead"),
    ],
)
def test_the_default_for_final_states(model, living, dead):
    prevalence = among_the_living(model)
    assert prevalence.table().state.tolist() == ["well", *living]
    assert prevalence.table().estimate[0] == pytest.approx(exp(-0.4) / (exp(-0.4) + len(living) * (1 - exp(-0.4)) / 2))
    assert f"Counted as dead: {dead}." in repr(prevalence)


@pytest.mark.parametrize(
    ("model", "counted"),
    [
        (finals("AD", "dead", data={"exact": ["AD", "dead"]}), "death"),
        (finals("AD", "dead", data={"continuous": True}), "death"),
        (finals("AD", "4", data={"exact": ["4"]}), "alive"),
        (finals("AD", "Died"), "alive"),
        (finals("AD", "4", codes={"state": {"deceased": "4"}}), "alive"),
    ],
)
def test_an_unclear_final_state_beside_death_is_warned_of(model, counted):
    with pytest.warns(sojourn.SojournWarning, match=rf'"AD" is counted as {counted}.*dead = \["{model.states[2]}"\]'):
        assert among_the_living(model).table().state.tolist() == ["well", *["AD"] * (counted == "alive")]


def test_a_drug_that_changes_no_death_rate_buys_no_years_by_preventing_a_final_stage():
    with pytest.warns(sojourn.SojournWarning, match='no way out of "dementia"'):
        course = sojourn.project(
            finals("dementia", "dead"), {"well -> dementia": 0.5}, years=20, start=70, from_state="well"
        )
    table = course.table().set_index(["outcome", "state"])
    assert table.control["survival", "alive"] == pytest.approx(20 - table.control["years", "dead"])
    assert repr(course).endswith("Ages and time spent are in years. Counted as dead: dead.")


VISITS = rows(
    """id,age,state
    1,70,well
    1,72,CDR1
    1,74,CDR1
    2,70,well
    2,73,CDR1
    2,75,CDR1
    3,70,well
    3,75,well"""
)


def test_a_final_stage_that_people_attend_visits_in_is_alive(tmp_path, command):
    sojourn.fit(finals("CDR1"), VISITS).save(path := tmp_path / "fit.json")
    fit = sojourn.load(path)
    assert 'attending visits in "CDR1"' in fit.notes[0]
    assert among_the_living(fit).table().state.tolist() == ["well", "CDR1"]
    with pytest.raises(sojourn.InputError, match="no life expectancy"):
        sojourn.predict(fit).life_expectancy(start=70, from_state="well")
    assert len(sojourn.predictive(fit, VISITS, 5)) == 5 * len(VISITS)
    run = command("predict", path, "prevalence", "--start", 70, "--end", 72, "--from", "well", "--json")
    assert "No state is counted as dead." in run.err


def test_a_death_that_is_repeated_at_later_waves_is_still_death():
    for model, name in ((finals("dead"), "dead"), (finals("CDR1", dead=["CDR1"]), "CDR1")):
        assert among_the_living(sojourn.fit(model, VISITS.replace("CDR1", name))).table().state.tolist() == ["well"]


def test_a_living_final_stage_with_an_exact_onset_can_be_seen_again():
    fit = sojourn.fit(finals("dementia", data={"exact": ["dementia"]}), VISITS.replace("CDR1", "dementia"))
    assert fit.parameters().estimate[0] == pytest.approx(log(2 / 10))
    with pytest.raises(sojourn.InputError, match='list those that are death as "dead"'):
        sojourn.fit(finals("CDR1", data={"exact": ["CDR1"]}), VISITS)


def test_stayers_are_alive():
    model = sojourn.Model(
        states=["well", "stayer", "3"],
        transitions={"well -> 3": "1"},
        initial={"states": ["well", "stayer"]},
        values={"well -> 3: Intercept": log(0.1), "initial stayer: Intercept": 0},
    )
    found = sojourn.predict(model).prevalence(start=0, end=10, states="stayer")
    assert found.table().estimate[0] == pytest.approx(1 / (1 + exp(-1)))


def test_predictions_with_cycles_say_when_moves_happen_and_can_take_the_middle(command, tmp_path):
    (path := tmp_path / "model.toml").write_text(
        'kind = "discrete-time"\nstates = ["well", "dead"]\nprobabilities = { "well -> dead" = 0.5 }\n'
    )
    for half_cycle, stay, words in ((False, 1.0, "at the start of their cycle"), (True, 1.5, "midway")):
        prediction = sojourn.predict(path, half_cycle=half_cycle)
        for found in (prediction.mean_stay(start=0), prediction.time_to_entry("dead", start=0, from_state="well")):
            assert found.table().estimate[0] == pytest.approx(stay)
            assert words in repr(found)
        run = command(
            "predict", path, "life-expectancy", "--start", 0, "--from", "well", "--json", *["--half-cycle"] * half_cycle
        )
        assert run.json[0]["estimate"] == pytest.approx(stay)
        assert words in run.err


def test_a_column_of_deaths_is_not_credited_to_a_diagnosis():
    data = rows("id,age,state,died \n 1,70,well, \n 1,72,AD, \n 2,70,well,73 \n 3,70,well, \n 3,75,alive,")
    keys = {"data": {"exact": ["AD", "dead"], "death": "died"}, "codes": {"state": {"alive": ["well", "AD"]}}}
    with pytest.raises(sojourn.InputError, match=r'"died" has no death at this time.*dead = \["dead"\]'):
        sojourn.fit(finals("AD", "dead", **keys), data)
    by_rows = pd.concat([data, data[2:3].assign(age=73, state="dead")])
    for fit in (
        sojourn.fit(finals("AD", "dead", dead=["dead"], **keys), data),
        sojourn.fit(finals("AD", "dead", dead=["AD", "dead"], **keys), data.replace("alive", "well")),
        sojourn.fit(finals("AD", "dead", **keys | {"data": {"exact": ["AD", "dead"]}}), by_rows),
    ):
        assert fit.parameters().estimate.tolist() == pytest.approx([log(0.1)] * 2)


@pytest.mark.parametrize("names", [("2", "3"), ("cancer death", "other death")])
def test_a_column_of_deaths_is_refused_where_it_may_not_mean_every_final_state(names):
    data = rows(f"id,age,state,died \n 1,70,well, \n 1,72,{names[0]}, \n 2,70,well,73")
    with pytest.raises(sojourn.InputError, match="not clear whether that column can mean it"):
        sojourn.fit(finals(*names, data={"exact": names, "death": "died"}), data)
