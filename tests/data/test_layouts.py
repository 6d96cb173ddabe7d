"""Layouts of exact times give the rates that counting events over exposure does."""

import shutil
import subprocess
import tomllib
from itertools import pairwise

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import sojourn

from support.cohorts import estimates, quiet_fit, rows
from support.reference import FOLDER, needs_reference


def people(size=200):
    """Times in whole months, so that some illnesses share theirs with entry or with death."""
    rng = np.random.default_rng(3)
    onset, direct, after, end = (np.floor(rng.exponential(mean, size)) for mean in (30, 60, 15, 80))
    death = np.where(onset < direct, onset + after, direct)
    futime = np.minimum(death, end)
    ill = (onset < direct) & (onset <= futime)
    columns = {"ptime": np.where(ill, onset, futime), "pstat": ill, "futime": futime, "death": death <= end}
    return pd.DataFrame({"id": np.arange(size), "x": rng.integers(0, 2, size)} | columns).astype(int)


PEOPLE = people()
ILL = PEOPLE[PEOPLE.pstat == 1]
RIGHT = [
    len(ILL) / PEOPLE.ptime.sum(),
    (PEOPLE.death.sum() - ILL.death.sum()) / PEOPLE.ptime.sum(),
    ILL.death.sum() / (ILL.futime - ILL.ptime).sum(),
]


def start_stop():
    ending = np.where(PEOPLE.pstat, "ill", np.where(PEOPLE.death, "dead", "censor"))
    first = PEOPLE.assign(tstart=0, tstop=PEOPLE.ptime, istate="well", event=ending)
    second = ILL.assign(tstart=ILL.ptime, tstop=ILL.futime, istate="ill", event=np.where(ILL.death, "dead", "censor"))
    return pd.concat([first, second])[["id", "tstart", "tstop", "istate", "event", "x"]].sort_values(
        "id", kind="stable"
    )


def msprep():
    moves = pd.DataFrame({"istate": ["well", "well", "ill"], "to": ["ill", "dead", "dead"], "trans": [1, 2, 3]})
    long = start_stop().merge(moves).assign(status=lambda d: (d.event == d.to) * 1, time=lambda d: d.tstop - d.tstart)
    return long.drop(columns="event").rename(columns={"istate": "from", "tstart": "Tstart", "tstop": "Tstop"})


def drafted_rates(command, path):
    assert command("init", path, "--out", path.with_suffix(".toml")).status == 0
    fitted = command("fit", path.with_suffix(".toml"), path, "--json").json["parameters"]
    return {name.removesuffix(": Intercept"): np.exp(own["estimate"]) for name, own in fitted.items()}


def both_ways(command, layout, path):
    """The rates by `import`, `init` and `fit`, which must be those by `init` and `fit` alone."""
    visits = path.with_name("visits.csv")
    assert command("import", layout, path, "--out", visits).status == 0
    assert list(pd.read_csv(visits).columns[:3]) == ["id", "time", "state"]
    rates = drafted_rates(command, visits)
    assert drafted_rates(command, path) == pytest.approx(rates, rel=1e-6)
    return rates


@pytest.mark.parametrize(
    ("layout", "make"),
    [
        ("events", lambda: PEOPLE),
        ("start-stop", start_stop),
        ("start-stop", lambda: start_stop().drop(columns="istate").replace("censor", 0)),
        ("msprep", msprep),
    ],
)
def test_the_rates_are_events_over_exposure(command, tmp_path, layout, make):
    assert (ILL.ptime == 0).any()
    assert ((ILL.ptime == ILL.futime) & (ILL.death == 1)).any()
    make().to_csv(tmp_path / "data.csv", index=False)
    assert list(both_ways(command, layout, tmp_path / "data.csv").values()) == pytest.approx(RIGHT, rel=1e-5)


def test_a_covariate_holds_from_the_start_of_its_interval():
    data = rows("""
        id,tstart,tstop,event,dose
        1,0,2,0,0
        1,2,3,1,1
        2,0,4,1,0
        3,1,2,0,1
        3,5,8,0,1
        3,8,9,0,0
    """)
    visits, notes = sojourn.import_cohort("start-stop", data)
    assert "Follow-up has 1 gap" in " ".join(notes)
    model = sojourn.Model(
        states=["entry", "1"], data={"time": "time", "continuous": True}, transitions={"entry -> 1": "dose"}
    )
    assert np.exp(estimates(quiet_fit(model, visits))).tolist() == pytest.approx([1 / 7, 7 / 5], rel=1e-5)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("1,0,2,a,censor 1,1,3,a,b", "overlaps that of row 1"),
        ("1,0,2,a,b 1,2,3,a,censor", 'starts in "a", but row 1 ends in "b"'),
        ("1,0,2,a,a 1,2,3,a,censor", "is the state already"),
        ("1,2,0,a,b 2,0,3,a,censor", '"tstop" is before "tstart"'),
        ("1,0,2,a,b 2,0,3,a,lost", "Name it with --censor"),
        ("1,0,2,0,1 2,0,3,1,0", '"0" is a state'),
        ("1,0,2,a, 2,0,3,a,censor", "neither an event"),
    ],
)
def test_intervals_that_make_no_history_are_refused(lines, words):
    with pytest.raises(sojourn.InputError, match=words):
        sojourn.import_cohort("start-stop", rows("id,tstart,tstop,istate,event\n" + lines.replace(" ", "\n")))


def histories(visits):
    return [" ".join(own.time.astype(str).str.removesuffix(".0") + ":" + own.state) for _, own in visits.groupby("id")]


def test_named_events():
    data = rows("""
        id,last,died,a,b,b_seen,start
        1,10,1,3,3,1,0
        2,10,1,,4,0,0
        3,10,0,7,2,1,5
        4,10,0,6,6,0,0
    """)
    events = {"dead": ("last", "died"), "a": "a", "b": "b,b_seen"}
    visits, notes = sojourn.import_cohort("events", data, events=events, entry="start", initial="well")
    assert histories(visits) == ["0:well 3:a 3:b 10:dead", "0:well 4:well", "5:b 7:a 10:a", "0:well 6:a 10:a"]
    assert "leaves out 1 later event" in " ".join(notes)
    with pytest.raises(sojourn.InputError, match='an event comes after the death at "last"'):
        sojourn.import_cohort("events", data.assign(a=11), events=events)


def test_events_with_dates():
    data = rows("id,seen,ended,death\n1,2010-01-31,2012-02-01,1\n2,2011-05-06,2015-01-01,0")
    visits = sojourn.import_cohort("events", data, events={"dead": "ended,death"}, entry="seen").visits
    assert histories(visits) == ["2010-01-31:entry 2012-02-01:dead", "2011-05-06:entry 2015-01-01:entry"]


def test_a_missing_column_is_asked_for_by_its_role():
    with pytest.raises(sojourn.InputError, match=r'--column entry=NAME --column last_healthy=NAME.*is "events"'):
        sojourn.import_cohort("one-row", PEOPLE, diagnosis="ptime", ill="pstat", end="futime")


def counted(stays):
    """From rows of `from`, `to` (missing if censored) and `span`."""
    exposure = stays.groupby("from").span.sum()
    return {f"{a} -> {b}": n / exposure[a] for (a, b), n in stays.groupby(["from", "to"]).size().items()}


@needs_reference
def test_prothr(command, tmp_path):
    data = pd.read_csv(shutil.copy(FOLDER / "peers" / "markov-test-prothr" / "data.csv", tmp_path))
    totals = data.assign(span=data.Tstop - data.Tstart).groupby(["from", "to"])[["status", "span"]].sum()
    right = {f"{a} -> {b}": rate for (a, b), rate in (totals.status / totals.span).items()}
    assert both_ways(command, "msprep", tmp_path / "data.csv") == pytest.approx(right, rel=1e-5)


@pytest.mark.parametrize(("name", "unit"), [("mgus2", "months"), ("myeloid", "days")])
def test_the_data_of_r_survival(command, tmp_path, name, unit):
    script = f"d <- survival::{name}; saveRDS(d, 'd.rds'); write.csv(d, 'plain.csv')"
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=False).returncode:
        pytest.skip("R and its survival package are not installed")
    stays = []
    for row in pd.read_csv(tmp_path / "plain.csv").itertuples():
        if name == "mgus2":
            events = [(row.ptime, "p")] * row.pstat
        else:
            events = [(t, s) for s in ("tx", "cr", "rl") if not np.isnan(t := getattr(row, f"{s}time"))]
        path = [(0, "entry"), *sorted(events, key=lambda event: event[0]), (row.futime, "dead" if row.death else None)]
        stays += [(a, b, end - start) for (start, a), (end, b) in pairwise(path)]
    right = counted(pd.DataFrame(stays, columns=["from", "to", "span"]))
    assert both_ways(command, "events", tmp_path / "d.rds") == pytest.approx(right, rel=1e-4)
    assert sojourn.load_model(tmp_path / "d.toml").time.unit == unit


def test_a_column_of_entry_times_delays_entry(command, tmp_path):
    rows("id,entry,futime,death\n1,60,70,1\n2,65,70,0\n3,62,67,1").to_csv(tmp_path / "data.csv", index=False)
    assert both_ways(command, "events", tmp_path / "data.csv") == pytest.approx({"entry -> dead": 2 / 20}, rel=1e-5)


def test_the_draft_writes_down_the_events_so_that_part_of_a_file_reads_alike():
    data = PEOPLE.assign(ptime=PEOPLE.ptime.where(PEOPLE.pstat == 1)).drop(columns="pstat")
    model = sojourn.Model(**tomllib.loads(sojourn.draft_model(data)))
    assert model.data.events == {"p": ("ptime",), "dead": ("futime", "death")}
    moves = sojourn.check(model, data.dropna()).transitions.set_index(["from", "to"])["count"]
    assert moves["entry", "p"] == len(ILL)


def test_labels_and_faulty_cells_do_not_hide_an_event(tmp_path):
    labels = {"death": {0: "alive", 1: "dead"}}
    pyreadstat.write_sav(PEOPLE.astype(float), str(tmp_path / "people.sav"), variable_value_labels=labels)
    assert histories(sojourn.import_cohort("events", tmp_path / "people.sav").visits) == histories(
        sojourn.import_cohort("events", PEOPLE).visits
    )
    with pytest.raises(sojourn.InputError, match="#REF!"):
        sojourn.import_cohort("events", PEOPLE.assign(ptime=PEOPLE.ptime.astype(object).mask(PEOPLE.id == 3, "#REF!")))


GAPPED = rows("id,tstart,tstop,event,age\n1,0,2,0,70\n1,6,7,0,70\n1,7,9,1,70\n2,0,4,1,60")


def intervals_model(formula, **tables):
    data = {"layout": "start-stop", "time": "time", "continuous": True}
    return sojourn.Model(states=["entry", "1"], data=data, transitions={"entry -> 1": formula}, **tables)


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
@pytest.mark.parametrize("dated", [False, True])
def test_follow_up_after_a_gap_keeps_its_clock(dated):
    data, scale = GAPPED, 1
    if dated:  # Four years to each unit, which is a whole number of days.
        days = {
            name: pd.Timestamp("2000-01-01") + pd.to_timedelta(data[name] * 1461, "D") for name in ("tstart", "tstop")
        }
        data, scale = data.assign(**days), 4
    model = intervals_model("age + time", time={"advancing": ["age"]})
    values = {"entry -> 1: Intercept": -5, "entry -> 1: age": 0.03, "entry -> 1: time": 0.01}

    def rate(age, time):
        return np.exp(-5 + 0.03 * age + 0.04 * time * scale)

    exposure = sum(rate(row.age, row.tstop) - rate(row.age, row.tstart) for row in GAPPED.itertuples()) / 0.04
    right = -2 * (np.log(rate(70, 9) * rate(60, 4)) - exposure)
    assert sojourn.minus2loglik(model, data, values) == pytest.approx(right, abs=1e-4)


def test_a_cohort_in_a_layout_is_taken_as_each_person_entered():
    model = intervals_model("dose", values={"entry -> 1: Intercept": -2, "entry -> 1: dose": 1})
    risk = sojourn.predict(model, cohort=GAPPED.assign(dose=[0, 1, 1, 1])[::-1]).risk(
        "1", start=0, end=1, from_state="entry"
    )
    assert risk.table().estimate[0] == pytest.approx(1 - (np.exp(-np.exp(-2)) + np.exp(-np.exp(-1))) / 2)


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
def test_value_labels_pass_through_a_layout(tmp_path):
    data = GAPPED.astype(float).assign(g=[1.0, 1, 2, 2])
    pyreadstat.write_sav(data, str(tmp_path / "g.sav"), variable_value_labels={"g": {1: "never", 2: "current"}})
    by_value = intervals_model("g", levels={"g": [1, 2]})
    values = {"entry -> 1: Intercept": -2, "entry -> 1: g[T.2]": 1}
    assert sojourn.minus2loglik(by_value, tmp_path / "g.sav", values) == sojourn.minus2loglik(by_value, data, values)


def test_what_a_layout_cannot_hold_is_not_passed_over():
    with pytest.raises(sojourn.InputError, match="not at risk of all"):
        sojourn.import_cohort("msprep", msprep().query("trans != 2 or id % 2 or status"))
    notes = sojourn.import_cohort("start-stop", GAPPED.assign(event=[0, 0, 0, 1], death=[0, 0, 1, 0])).notes
    assert '"death" is 1 for 1 subject whose last event is censoring' in " ".join(notes)


def test_partial_dates_of_events_lie_within_follow_up():
    data = rows("""
        id,entry,onset,ill,ended,death
        1,2013-10-02,2013,1,2015-01-01,0
        2,2010-01-01,2012-09,0,2012-09-28,1
        3,2010-01-01,2012-09,1,2012-09-05,1
        4,2010-01-01,2012-09-20,1,2012-09,1
        5,2010-01-01,2012,1,2012-01-21,0
    """)
    visits = sojourn.import_cohort("events", data, events={"ill": "onset,ill", "dead": "ended,death"}).visits
    assert [own.partition(" ")[2] for own in histories(visits)] == [
        "2013-11-16:ill 2015-01-01:ill",
        "2012-09-28:dead",
        "2012-09-03:ill 2012-09-05:dead",
        "2012-09-20:ill 2012-09-25:dead",
        "2012-01-11:ill 2012-01-21:ill",
    ]


def test_what_holds_for_a_person_holds_across_their_spells():
    data = rows("id,tstart,tstop,event,died,x\n1,5,7,0,8,\n1,0,2,0,8,1\n2,0,4,0,,1")
    keys = {"layout": "start-stop", "time": "time", "continuous": True, "death": "died", "exact": ["dead"]}
    model = sojourn.Model(states=["entry", "dead"], data=keys, transitions={"entry -> dead": "0 + x"})
    assert np.exp(estimates(quiet_fit(model, data)).iloc[0]) == pytest.approx(1 / 9, rel=1e-5)


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
def test_an_age_at_the_start_of_each_interval_advances():
    model = intervals_model("age", time={"advancing": ["age"]})
    values = {"entry -> 1: Intercept": -5, "entry -> 1: age": 0.03}
    attained = GAPPED.assign(age=GAPPED.age + GAPPED.tstart)
    assert sojourn.minus2loglik(model, attained, values) == pytest.approx(sojourn.minus2loglik(model, GAPPED, values))
