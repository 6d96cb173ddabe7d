"""`init` gets a model right from the file alone, and shows both choices where the file cannot settle one."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import sojourn

from support.cohorts import rows
from support.mistakes import Lives
from support.reference import FOLDER, needs_reference

LIVES = Lives(300)


def draft(data, **options):
    text = sojourn.draft_model(data, **options)
    model = sojourn.Model(**tomllib.loads(text))
    assert sojourn.check(model, data).problems == []
    return model, text


def observed(model):
    return "continuous" if model.data.continuous else "by row" if model.data.observation else list(model.data.exact)


@pytest.mark.parametrize(
    ("data", "right"),
    [(LIVES.at_visits(), ["dead"]), (LIVES.by_wave(), []), (LIVES.exactly(), "continuous")],
    ids=["visits", "waves", "exact"],
)
@pytest.mark.parametrize("numbered", [False, True])
def test_the_kind_of_observation(data, right, numbered):
    names = {"well": 1, "ill": 2, "dead": 3} if numbered else {}
    model, text = draft(data.rename(columns={"t": "years"}).replace(names))
    assert observed(model) == (["3"] if numbered and right == ["dead"] else right)
    assert model.states == (("1", "2", "3") if numbered else ("well", "ill", "dead"))
    assert (model.data.time, model.time.advancing) == ("years", ("age",))
    assert "NOT SETTLED" not in text


def test_rows_that_only_change_a_covariate_are_no_visits():
    data = LIVES.exactly().assign(treated=0)
    later = data[(data.t > 1) & (data.id % 2 == 0)].index
    splits = data.loc[later].groupby("id").head(1).assign(t=1.0, treated=1)
    splits["state"] = data.state[splits.index - 1].to_numpy()
    data.loc[later, "treated"] = 1
    assert observed(draft(pd.concat([data, splits]).sort_values(["id", "t"]))[0]) == "continuous"


@pytest.mark.parametrize(("unit", "per_year"), [("months", 12), ("weeks", 365.25 / 7), ("days", 365.25)])
def test_an_attained_age_settles_the_unit(unit, per_year):
    data = LIVES.at_visits()
    model, text = draft(data.assign(t=data.t * per_year, age=np.floor(data.age + data.t)))
    assert (model.data.time, model.time.unit, model.time.advancing) == ("t", unit, ("age",))
    assert "NOT SETTLED" not in text


def test_a_unit_that_is_not_settled_has_its_choices(command, tmp_path):
    data = LIVES.at_visits()
    data.assign(t=data.t * 12).to_csv(tmp_path / "visits.csv", index=False)
    run = command("init", tmp_path / "visits.csv", "--out", tmp_path / "model.toml")
    assert 'NOT SETTLED: What is the unit of "t"?' in run.err
    assert '\nunit = "months"\n# unit = "weeks"\n# unit = "days"\n' in (tmp_path / "model.toml").read_text()


def test_columns_of_birth_and_death():
    data = LIVES.dated("").drop(columns="age").assign(DOB="1935-04")
    model, _ = draft(data)
    assert (model.data.date, model.data.birth, model.data.death, model.data.time) == ("date", "DOB", "dod", "age")
    assert list(model.transitions) == ["well -> ill", "well -> dead", "ill -> dead"]


def test_the_order_of_stages():
    scores = rows("id,age,CDR\na,70,1\na,72,0.5\nb,70,1\nb,72,2\nc,70,0.5\nc,72,0")
    assert draft(scores)[0].states == ("0", "0.5", "1", "2")
    words = "1,80,none 1,82,mild 2,60,severe 2,62,died 3,70,mild 3,72,severe 4,65,mild 4,66,none 4,67,mild"
    assert draft(rows("id,age,dx\n" + words.replace(" ", "\n")))[0].states == ("none", "mild", "severe", "died")


def test_gaps_are_no_time():
    data = LIVES.by_wave()
    with pytest.raises(sojourn.InputError, match="looks like the gap"):
        sojourn.draft_model(data.assign(t=data.groupby("id").t.diff().fillna(0)))


@needs_reference
@pytest.mark.parametrize(
    ("name", "time", "unit", "kind"),
    [
        ("data/bos.csv", "time", "months", "continuous"),
        ("data/brains.csv", "year", None, []),
        ("data/cav.csv", "years", None, ["4"]),
        ("data/fev.csv", "days", "days", ["dead"]),
        ("data/paquid.csv", "age", None, ["dead"]),
        ("data/paquid-dependency.csv", "age", None, []),
        ("data/paquid-one-row-each.csv", "age", None, ["dead"]),
        ("data/psor.csv", "months", "months", []),
        ("peers/aalen-johansen-mgus2/data.csv", "months", "months", "continuous"),
        ("peers/cav-semi-markov/data.csv", "years", None, ["4"]),
        ("peers/cav-two-phase/data.csv", "years", None, ["4"]),
        ("peers/flexmsm-cav/data.csv", "years", None, ["3"]),
        ("peers/frailty-bos/data.csv", "months", "months", "continuous"),
        ("peers/markov-test-prothr/data.csv", "time", "days", "continuous"),
        ("peers/mover-stayer-psor/data.csv", "years", None, []),
        ("peers/msm-obstype-cav/data.csv", "years", None, "by row"),
        ("peers/nhm-cav-gompertz/data.csv", "time", "years", ["4"]),
        ("peers/smoothhazard-paquid/data.csv", "age", None, ["dead"]),
    ],
)
def test_real_data(name, time, unit, kind):
    model, _ = draft(FOLDER / name)
    assert (model.data.time, model.time.unit, observed(model)) == (time, unit, kind)


def test_a_stage_called_alive_is_a_state():
    assert draft(LIVES.at_visits().replace("well", "alive"))[0].states == ("alive", "ill", "dead")


@pytest.mark.parametrize("flags", [(0, 1), ("no", "yes"), (1, 2)])
def test_a_column_that_also_times_survivors_is_no_column_of_deaths(flags):
    data = LIVES.at_visits().query("state != 'dead'")
    ends = {"death_time": np.minimum(LIVES.death, LIVES.end)[data.id], "death": (LIVES.death < LIVES.end)[data.id] * 1}
    ends["death"] = np.array(flags)[ends["death"]]
    model, text = draft(data.assign(**ends, father_death_age=data.id, cause_of_death=data.id % 5))
    assert model.data.death is None
    assert f'# events = {{ dead = ["death_time", "death={flags[1]}"] }}' in text


def test_columns_that_only_sound_like_the_subject_time_or_state_are_passed_over():
    data = LIVES.at_visits()
    noise = {"site_id": data.id % 3, "pack_years": data.t * data.educ, "marital_status": data.index % 2}
    data = pd.DataFrame(noise).assign(study_id=data.id, age_at_visit=data.age + data.t, cog_status=data.state)
    found = draft(data.assign(days_since_last_visit=data.groupby("study_id").age_at_visit.diff() * 365))[0].data
    assert (found.subject, found.time, found.state) == ("study_id", "age_at_visit", "cog_status")


def test_dates_whose_order_nothing_shows_leave_both_choices():
    text = sojourn.draft_model(rows("id,date,state\n1,01/02/2010,well\n1,03/04/2012,ill"))
    assert '# date_order = "dmy"\n# date_order = "mdy"' in text


def test_a_count_of_visits_is_no_time_beside_an_age():
    data = LIVES.at_visits()
    data = data.assign(time=data.groupby("id").cumcount(), age=(70 + data.t).round(1)).drop(columns="t")
    assert tomllib.loads(sojourn.draft_model(data))["data"]["time"] == "age"


def test_a_rare_move_is_explained_by_the_commoner_steps_on_its_way():
    moves = {"12": 40, "21": 20, "23": 15, "34": 12, "43": 9, "14": 5, "24": 1}
    pairs = [move for move, times in moves.items() for _ in range(times)]
    visits = [{"id": n, "age": 70 + 2 * k, "state": move[k]} for n, move in enumerate(pairs) for k in (0, 1)]
    model, text = draft(pd.DataFrame(visits))
    assert list(model.transitions) == ["1 -> 2", "2 -> 1", "2 -> 3", "3 -> 4", "4 -> 3"]
    assert 'Seen 5 times, but perhaps by way of "2" and "3".' in text
    assert 'Seen 1 time, but perhaps by way of "3".' in text
