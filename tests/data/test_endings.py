"""Statuses with several values, a row for each kind of event, and events beside visits. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import sojourn

RNG = np.random.default_rng(5)
SIZE = 150
END = RNG.uniform(0.2, 9, SIZE)
STATUS = RNG.integers(0, 3, SIZE)  # Censored, transplanted, dead.
PEOPLE = pd.DataFrame({"id": np.arange(SIZE), "futime": END, "status": STATUS, "x": np.arange(SIZE) % 2})
EVENTS = {"transplant": ["futime", "status=1"], "dead": ["futime", "status=2"]}
RATES = {"a -> b": 0.3, "b -> a": 0.1, "a -> dead": 0.05, "b -> dead": 0.2, "b -> transplant": 0.15}
STATES = ["a", "b", "transplant", "dead"]
VISITS = pd.DataFrame(
    [{"id": n, "years": float(t), "state": RNG.choice(["a", "b"])} for n in range(SIZE) for t in range(int(END[n]) + 1)]
).merge(PEOPLE)
NOTED = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")  # Notes on the rows that were added.


def rates_of(fit):
    return np.exp(fit.parameters().set_index("parameter")["estimate"])


def competing(events=EVENTS, **data):
    keys = {"layout": "events", "events": events, "time": "years", "continuous": True} | data
    moves = {"well -> transplant": "1", "well -> dead": "1"}
    return sojourn.Model(states=["well", "transplant", "dead"], data=keys, transitions=moves)


def panel(**data):
    keys = {"time": "years", "exact": ["dead", "transplant"], "events": EVENTS} | data
    values = {f"{move}: Intercept": np.log(rate) for move, rate in RATES.items()}
    return sojourn.Model(states=STATES, data=keys, transitions=dict.fromkeys(RATES, "1"), values=values)


def by_hand():
    q = np.zeros((4, 4))
    for move, rate in RATES.items():
        q[tuple(map(STATES.index, move.split(" -> ")))] = rate
    q -= np.diag(q.sum(axis=1))
    total = 0.0
    for n, own in VISITS.groupby("id"):
        states = list(map(STATES.index, own["state"]))
        total += np.log(expm(q)[states[:-1], states[1:]]).sum()
        alive = expm(q * (END[n] - own["years"].max()))[states[-1], :2]
        total += np.log(alive @ q[:2, 1 + STATUS[n]] if STATUS[n] else alive.sum())
    return -2 * total


@pytest.mark.parametrize(
    ("status", "transplant", "dead"),
    [
        (STATUS, "status=1", "status == 2.0"),
        (np.array(["none", "Graft", "Died"])[STATUS], "status=graft", "status=Died"),
        (np.where(STATUS == 2, 2 + np.arange(SIZE) % 2, STATUS), "status=1", "status=2|3"),
    ],
)
def test_a_status_with_several_values_gives_events_over_exposure(status, transplant, dead):
    model = competing({"transplant": ["futime", transplant], "dead": ["futime", dead]})
    fit = sojourn.fit(model, PEOPLE.assign(status=status))
    assert list(rates_of(fit)) == pytest.approx([(own == STATUS).sum() / END.sum() for own in (1, 2)], rel=1e-5)


def test_a_status_that_is_not_0_and_1_asks_for_its_value_and_a_wrong_value_is_refused():
    with pytest.raises(sojourn.InputError, match='Say which value is the event, as in "status=VALUE"'):
        sojourn.import_cohort("events", PEOPLE, events={"dead": "futime,status"})
    with pytest.raises(sojourn.InputError, match='"status" is never "3"'):
        sojourn.import_cohort("events", PEOPLE, events={"dead": "futime,status=3"})
    with pytest.raises(sojourn.InputError, match="must be a column, or a column and its values"):
        sojourn.import_cohort("events", PEOPLE, events={"dead": "futime,status>=1"})
    notes = sojourn.import_cohort("events", PEOPLE, events={"dead": "futime,status=2"}).notes
    assert 'Took "0", "1" in "status" to mean no event.' in notes


def test_a_row_for_each_kind_of_event_in_any_order_is_as_a_row_for_each_person():
    ill = np.arange(SIZE) % 3 == 0
    wide = PEOPLE.assign(onset=np.where(ill, END / 2, END), ill=ill, died=STATUS == 2).drop(columns="status")
    kinds = [("onset", "ill"), ("futime", "died")]
    parts = [wide[["id", "x"]].assign(t=wide[t], s=wide[s], etype=n, varies=n) for n, (t, s) in enumerate(kinds, 1)]
    long = pd.concat(parts).sample(frac=1, random_state=1)
    events = {"ill": "t,s,etype=1", "dead": "t,s,etype=2"}
    found, notes = sojourn.import_cohort("events", long, events=events)
    expected = sojourn.import_cohort("events", wide, events=dict(zip(events, kinds, strict=True))).visits
    pd.testing.assert_frame_equal(*(own.sort_values(["id", "time"], ignore_index=True) for own in (found, expected)))
    assert any(note.startswith('Dropped "varies"') for note in notes)
    with pytest.raises(sojourn.InputError, match=r'needs one row with "etype=.", and this one has none'):
        sojourn.import_cohort("events", long.iloc[1:], events=events)
    with pytest.raises(sojourn.InputError, match=r'times to events, not visits.*\["time", "status", "etype=1"\]'):
        sojourn.draft_model(long.rename(columns={"t": "time", "s": "status"}))


@NOTED
def test_events_beside_visits_give_the_likelihood_worked_out_by_hand():
    assert sojourn.minus2loglik(panel(), VISITS.sample(frac=1, random_state=2)) == pytest.approx(by_hand(), rel=1e-9)
    once = VISITS.assign(**{name: VISITS[name].where(VISITS["years"] == 0) for name in ("futime", "status")})
    assert sojourn.minus2loglik(panel(), once) == pytest.approx(by_hand(), rel=1e-9)


@NOTED
def test_a_model_with_events_reads_its_own_simulations():
    model = panel()
    cohort = sojourn.simulate(model, subjects=50, entry=0, from_state="a")
    assert sojourn.minus2loglik(model, cohort) == pytest.approx(sojourn.minus2loglik(panel(events={}), cohort))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"status": lambda own: own["status"].where(own["years"] > 0, 0)}, '"status" differs between'),
        ({"futime": lambda own: own["futime"].where(own["status"] > 0)}, '"futime" is blank in all'),
        ({"state": lambda own: own["state"].where(own["years"] < 8, "dead")}, "has no such event at this time"),
        ({"futime": lambda own: own["futime"] / 2}, "dead|transplant"),
    ],
)
def test_events_that_contradict_the_visits_are_refused(change, message):
    with pytest.raises(sojourn.InputError, match=message):
        sojourn.minus2loglik(panel(), VISITS.assign(**change))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"events": {"b": ["futime", "status=1"]}}, "has a transition out of it"),
        ({"events": {"dead": ["futime"]}}, "share one column of times"),
        ({"last_alive": "x"}, 'leave out "death" and "last_alive"'),
        ({"exact": ["dead"]}, 'list "transplant" under "exact"'),
        ({"events": EVENTS | {"dead": ["futime", "status=1|2"]}}, "cannot end in all of"),
        ({"events": {"dead": ["futim", "status=2"]}}, 'no column "futim"'),
        ({"columns": {"entry": "x"}}, 'columns of a "layout"'),
    ],
)
def test_events_that_cannot_end_follow_up_are_refused(data, message):
    with pytest.raises(sojourn.InputError, match=message):
        sojourn.minus2loglik(panel(**data), VISITS)


def test_a_draft_asks_about_the_end_of_follow_up_and_a_column_of_deaths_for_all_is_doubted():
    assert '# events = { dead = ["futime", "status=VALUE"] }' in sojourn.draft_model(VISITS)
    doubts = sojourn.check(panel(events={}, exact=["dead"], death="futime"), VISITS).doubts
    assert any("time of death of 150 of 150" in doubt for doubt in doubts)
    deaths = VISITS.assign(futime=VISITS["futime"].where(VISITS["status"] == 2))
    assert not any(
        "of 150" in own for own in sojourn.check(panel(events={}, exact=["dead"], death="futime"), deaths).doubts
    )


def test_calendar_years_with_an_entry_and_a_birth_give_ages():
    entered, age = RNG.uniform(1995, 2005, SIZE), RNG.uniform(50, 80, SIZE)
    entered[0] = 2000  # Among decimal years, this is no partial date.
    calendar = PEOPLE.assign(began=entered, futime=entered + END, born=entered - age)
    ages = PEOPLE.assign(entry=age, futime=age + END)
    moves = {"well -> transplant": "1", "well -> dead": "I(age - 70)"}
    dated = competing(time="age", birth="born", columns={"entry": "began"}).replace(transitions=moves)
    expected = sojourn.fit(competing(time="age").replace(transitions=moves), ages)
    assert list(rates_of(sojourn.fit(dated, calendar))) == pytest.approx(list(rates_of(expected)), rel=1e-6)
    assert any("nothing happens before 199" in doubt for doubt in sojourn.check(competing(), calendar).doubts)
    assert not sojourn.check(competing(), PEOPLE).doubts
    assert any(
        "nothing happens before" in own for own in sojourn.import_cohort("events", calendar, events=EVENTS).notes
    )
    with pytest.raises(sojourn.InputError, match='Did you mean "entry"'):
        sojourn.fit(competing(columns={"entri": "began"}), calendar)


def test_a_year_and_a_month_is_not_taken_for_a_decimal_year():
    visits = pd.DataFrame({"id": 1, "years": [2005.03, 2006.11], "state": ["a", "b"], "born": 1940})
    with pytest.raises(sojourn.InputError, match="must be a date"):
        sojourn.minus2loglik(panel(events={}, birth="born"), visits)


def test_a_year_alone_among_decimal_years_is_a_partial_date():
    people = pd.DataFrame({"entry": [1998.6, 1999.25, 2000.75, 2001.33], "died": [1998, 2003, 2005, np.nan]})
    people = people.assign(end=[1998.9, 2003.7, 2005.2, 2009.37])
    visits, notes = sojourn.import_cohort(
        "events", people.assign(end=people["end"].where(people["died"].isna())), events={"dead": "died"}
    )
    assert list(visits.query("state == 'dead'")["time"]) == pytest.approx([1998.8, 2003.5, 2005.5])
    assert any('"died" gives only a month or a year in 3 rows' in note for note in notes)
    model = competing({"transplant": "never", "dead": "died"}, time="age", birth="born")
    model = model.replace(transitions={"well -> transplant": "1", "well -> dead": "I(age - 70)"})
    years = 1920.0 + np.arange(SIZE) % 20
    entry = RNG.uniform(1995, 2005, SIZE)
    cohort = pd.DataFrame({"entry": entry, "end": entry + END, "born": years + 0.5})
    cohort = cohort.assign(died=cohort["end"].where(STATUS == 2), never=cohort["end"].where(STATUS == 1))
    partial = cohort.assign(born=np.append(years[0] + 0.5, years[1:]))
    assert list(rates_of(sojourn.fit(model, partial))) == pytest.approx(list(rates_of(sojourn.fit(model, cohort))))


def test_a_death_before_entry_is_refused_and_an_earlier_illness_is_noted():
    person = pd.DataFrame({"entry": [5], "t": [3], "d": [1], "end": [6]})
    with pytest.raises(sojourn.InputError, match="the death comes before follow-up starts"):
        sojourn.import_cohort("events", person, events={"dead": "t,d"})
    visits, notes = sojourn.import_cohort("events", person, events={"ill": "t,d"})
    assert list(visits["state"]) == ["ill", "ill"]
    assert 'For 1 subject, "ill" came before follow-up started.' in notes


def test_a_flag_named_for_censoring_is_not_guessed_and_is_noted():
    flags = {"CNSR": lambda own: 1 * (own["status"] == 0)}
    notes = sojourn.import_cohort("events", PEOPLE.assign(**flags), events={"dead": "futime,CNSR"}).notes
    assert any('write "CNSR=0"' in note for note in notes)
    assert '"CNSR=VALUE"' in sojourn.draft_model(VISITS.assign(**flags).drop(columns="status"))


@NOTED
@pytest.mark.parametrize(
    ("data", "message"),
    [
        (VISITS.assign(futime=VISITS["futime"] * 12), "not on the scale of"),
        (VISITS.assign(futime=VISITS["futime"].where(VISITS["status"] > 0, 0.5)), "is before the last visit"),
        (VISITS.rename(columns={"futime": "fu", "status": "stat"}), 'There is no column "futime", and no row'),
    ],
    ids=["months", "early", "misnamed"],
)
def test_an_end_of_follow_up_that_does_not_fit_the_visits_is_doubted(data, message):
    assert message in " ".join(str(sojourn.fit(panel(), data, intervals="wald")).split())
    assert not any(message in doubt for doubt in sojourn.check(panel(), VISITS).doubts)


@NOTED
def test_a_history_runs_to_its_last_news_and_says_so():
    rows = pd.DataFrame({"id": 1, "years": [0, 1], "state": "a", "futime": 4.0, "status": 0})
    for history, last in ((rows, 4), (rows.assign(futime=np.nan, status=np.nan), 1)):
        risk = sojourn.predict(panel(), history=history).risk("dead", end=6)
        assert f"Given a history up to {last} years." in sojourn.table(risk).notes[0]
