"""One meaning for how a row was observed: exact states, continuous stretches, kinds by row, and who was sampled."""

from math import exp, log

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import expm

import sojourn

from support import oracle
from support.cohorts import RATES, STATES, cohort, estimates, intercepts, model, rows

STROKE = {"well -> stroke": 0.08, "well -> dead": 0.03, "stroke -> dead": 0.3}
Q = oracle.generator(STATES, RATES)


def stroke(data, **tables):
    transitions = dict.fromkeys(STROKE, "1")
    return sojourn.Model(
        states=["well", "stroke", "dead"], data={"time": "t"} | data, transitions=transitions, **tables
    )


def exact_times(subjects=300, seed=0):
    """Every change under `STROKE`, between a row at 0 and one at the end of follow-up."""
    rng, lines = np.random.default_rng(seed), []
    for subject in range(subjects):
        end, leaves = rng.uniform(5, 12), rng.exponential(1 / 0.11)
        path = [(0, "well"), (leaves, "dead")]
        if rng.random() < 8 / 11:
            path[1:] = [(leaves, "stroke"), (leaves + rng.exponential(1 / 0.3), "dead")]
        path = [(time, state) for time, state in path if time < end]
        lines += [(subject, *row) for row in path + [(end, path[-1][1])] * (path[-1][1] != "dead")]
    return pd.DataFrame(lines, columns=["id", "t", "state"])


EVENTS = exact_times()
ORIGIN = {"at": 0, "states": ["well"]}


def events_over_exposure(data):
    before, gap = data.groupby("id").state.shift(), data.groupby("id").t.diff()
    pairs = (name.split(" -> ") for name in STROKE)
    return [((before == a) & (data.state == b)).sum() / gap[before == a].sum() for a, b in pairs]


@pytest.mark.parametrize(
    ("declared", "data"),
    [
        (stroke({"exact": ["stroke", "dead"]}), EVENTS),
        (stroke({"exact": ["stroke", "dead"]}, initial=ORIGIN), EVENTS[EVENTS.t > 0]),
        (stroke({"continuous": True}, initial=ORIGIN), EVENTS[EVENTS.t > 0]),
        (stroke({"continuous": True}, initial=ORIGIN), EVENTS[(EVENTS.t > 0) | (EVENTS.id % 2 == 0)]),
        (stroke({"observation": "seen"}), EVENTS.assign(seen=2)),
        (stroke({"observation": "seen"}, initial=ORIGIN), EVENTS[EVENTS.t > 0].assign(seen="Continuous")),
    ],
)
def test_exact_times_give_events_over_exposure_however_they_are_declared(declared, data):
    fit = sojourn.fit(declared, data)
    assert np.exp(estimates(fit)).to_numpy() == pytest.approx(events_over_exposure(EVENTS), rel=1e-5)
    assert fit.minus2loglik == pytest.approx(sojourn.minus2loglik(stroke({"continuous": True}), EVENTS, fit))


def test_a_code_for_the_living_rules_out_an_unrecorded_entry_and_a_last_blank_does_not():
    declared = stroke({"exact": ["stroke", "dead"]}, codes={"state": {"alive": ["well", "stroke"]}})
    for last, right in (("alive", 2 * 0.11 * 4), ("", 0)):
        data = rows(f"id,t,state \n 1,0,well \n 1,2, \n 1,4,{last}")
        assert sojourn.minus2loglik(declared, data, intercepts(STROKE)) == pytest.approx(right, abs=1e-12)


def test_a_recurrent_exact_state_is_not_entered_again_unrecorded():
    declared, barred = model(data={"exact": ["ill", "dead"], "observation": "seen"}), Q.copy()
    barred[0, 1] = 0.0
    data = rows("id,t,state,seen \n 1,0,well, \n 1,1,ill, \n 1,3,ill,visit \n 1,6,ill,exact \n 1,7,dead,")
    right = expm(barred)[0, 0] * Q[0, 1] * expm(2 * barred)[1, 1] * expm(3 * barred)[1, 0] * Q[0, 1]
    right *= expm(barred)[1, :2] @ Q[:2, 2]
    assert sojourn.minus2loglik(declared, data, intercepts()) == pytest.approx(-2 * log(right))
    with pytest.warns(sojourn.SojournWarning, match="a new entry to it, in 2 rows"):
        sojourn.minus2loglik(declared, data.assign(seen=None), intercepts())


def test_moves_among_the_states_of_one_exact_code_stay_unseen():
    rates = {"well -> early": 0.1, "early -> late": 0.5, "late -> dead": 0.4}
    phases = sojourn.Model(
        states=["well", "early", "late", "dead"],
        data={"time": "t", "exact": ["early", "late", "dead"]},
        codes={"state": {"ill": ["early", "late"]}},
        transitions=dict.fromkeys(rates, "1"),
    )
    data = rows("id,t,state \n 1,0,well \n 1,2,ill \n 1,3,ill \n 1,5,dead")
    right = exp(-0.2) * 0.1 * expm(3 * oracle.generator(list(phases.states), rates))[1, 2] * 0.4
    assert sojourn.minus2loglik(phases, data, intercepts(rates)) == pytest.approx(-2 * log(right))


def test_kinds_by_row_have_their_own_factors():
    data = rows(
        """id,t,state,seen
        1,0,well,visit
        1,2,ill,1
        1,3,ill,continuous
        1,3.5,well,2
        1,6,ill,exact
        1,6,ill,visit
        1,8,dead,3"""
    )
    right = (
        expm(2 * Q)[0, 1]
        * exp(1.5 * Q[1, 1])
        * Q[1, 0]
        * expm(2.5 * Q)[0, 0]
        * Q[0, 1]
        * (expm(2 * Q)[1, :2] @ Q[:2, 2])
    )
    with pytest.warns(sojourn.SojournWarning, match="Merged 1 row"):
        found = sojourn.minus2loglik(model(data={"exact": [], "observation": "seen"}), data, intercepts())
    assert found == pytest.approx(-2 * log(right))


@pytest.mark.parametrize(
    ("declared", "lines", "words"),
    [
        (model(data={"observation": "seen"}), "1,0,well,1 \n 1,1,ill,4", "visit, continuous or exact"),
        (model(data={"observation": "seen"}), "1,0,well,1 \n 1,1,dead,1", "makes this a visit"),
        (
            model(data={"observation": "seen"}, misclassification={"well as ill": "1"}, initial={"states": ["well"]}),
            "1,0,well,1 \n 1,1,ill,1 \n 1,2,ill,2",
            "may be misclassified",
        ),
        (model(data={"observation": "seen"}), "1,0,well,1 \n 1,2,,1 \n 1,3,dead,2", "whether this row is a change"),
        (stroke({"exact": ["stroke"], "observation": "seen"}), "1,0,well, \n 1,1,stroke,1", "no row records one"),
        (
            model(data={"continuous": True}, initial={"at": 0, "states": ["well", "ill"]}),
            "1,2,ill,",
            "may or may not be a change",
        ),
        (model(initial={"at": 0, "states": ["well", "ill"], "formula": "t"}), "1,2,dead,", "whose time is an outcome"),
    ],
)
def test_rows_that_contradict_their_kind_are_refused(declared, lines, words):
    with pytest.raises(sojourn.InputError, match=words):
        sojourn.fit(declared, rows(f"id,t,state,seen \n {lines}"))


def genotyped_late(subjects=600):
    data = cohort(subjects)
    measured = (data.groupby("id").cumcount() >= 2) & (data.state != "dead")
    return data.assign(x=data.x.where(measured)), measured.groupby(data.id).cummax()


@pytest.mark.parametrize("only_the_genotyped", [False, True])
def test_a_late_covariate_delays_entry(only_the_genotyped):
    data, since_then = genotyped_late()
    right = sojourn.fit(model("x"), data[since_then])
    fit = sojourn.fit(model("x"), data[data.id.isin(data.id[since_then]) | (not only_the_genotyped)])
    assert estimates(fit).to_numpy() == pytest.approx(estimates(right), abs=1e-6)
    assert 'follow-up starts where "x" is first measured' in fit.notes[-1]


def test_a_value_that_everyone_has_is_carried_back_and_so_is_any_for_decoding():
    data = cohort()
    fit = sojourn.fit(model("x"), data.assign(x=data.x.where(~data.id.duplicated(keep="last"))))
    assert fit.minus2loglik == pytest.approx(sojourn.fit(model("x"), data).minus2loglik)
    late, since_then = genotyped_late(50)
    with pytest.warns(sojourn.SojournWarning):
        assert len(sojourn.decode(fit, late).path()) == late.id.isin(late.id[since_then]).sum()


def test_a_late_covariate_is_refused_where_subjects_cannot_enter_late():
    with pytest.raises(sojourn.InputError, match="immortal"):
        sojourn.fit(model("x", initial={"states": ["well"]}), genotyped_late()[0])


def test_a_sample_of_the_living_needs_enrolled():
    data, living = cohort(300, begin=5), {"enrolled": ["well", "ill"]}
    for estimate in (sojourn.fit, lambda *given: sojourn.sample(*given, approximate=True)):
        with pytest.raises(sojourn.InputError, match=r"should have died before their first row.*enrolled = \["):
            estimate(model(initial=ORIGIN), data)
    assert 'Nobody is in "ill" at their first row' in sojourn.fit(model(initial=ORIGIN | living), data).notes[0]
    assert sojourn.fit(model(initial=ORIGIN | {"enrolled": ["well"]}), data).notes == []
    followed = sojourn.simulate(model(initial=ORIGIN, values=intercepts()), subjects=300, entry=[2, 5])
    assert sojourn.fit(model(initial=ORIGIN), followed).notes == []


def yearly_visits_with_dated_deaths():
    rng, lines = np.random.default_rng(0), []
    for subject in range(1500):
        entry = rng.uniform(60, 90)
        death, times = entry + rng.exponential(10), entry + np.append(0, np.cumsum(rng.uniform(0.9, 1.1, 6)))
        lines += [(subject, time, rng.choice(["mild", "severe"])) for time in times[times < death]]
        lines += [(subject, death, "dead")] * int(death < times[-1])
    return pd.DataFrame(lines, columns=["id", "age", "state"])


def probit(formula, exact, step=1.0):
    ordered = {"states": ["mild", "severe"], "formula": "previous + elapsed"}
    keys = {"data": {"exact": exact}, "time": {"step": step}, "ordered": ordered, "exits": {"dead": formula}}
    return sojourn.Model(kind="ordered-probit", states=["mild", "severe", "dead"], **keys)


def test_the_date_of_a_death_does_not_predict_it_in_a_probit():
    data = yearly_visits_with_dated_deaths()
    for exact in (["dead"], []):
        with pytest.raises(sojourn.InputError, match="set by the outcome"):
            sojourn.fit(probit("elapsed", exact), data)
        assert "cannot take it" in sojourn.fit(probit("1", exact, 0.5), data).notes[0]
    fit = sojourn.fit(probit("age", ["dead"]), data)
    at_next_visit = data.age.where(data.state != "dead", np.maximum(data.age, data.age.shift() + 1))
    right = sojourn.fit(probit("age", []), data.assign(age=at_next_visit))
    undeclared = sojourn.fit(probit("age", []), data)
    assert estimates(undeclared).to_numpy() == pytest.approx(estimates(fit))
    assert "at the moment of leaving" in undeclared.notes[0]
    assert estimates(fit).to_numpy() == pytest.approx(estimates(right), abs=1e-5)
    risk = sojourn.predict(fit).risk("dead", start=70, end=75, from_state="mild").table().iloc[0]
    assert risk.lower < 1 - exp(-0.5) < risk.upper


@pytest.mark.parametrize(
    ("declared", "origin_rows"),
    [(stroke({"continuous": True}), True), (stroke({"exact": ["stroke", "dead"]}, initial=ORIGIN), False)],
)
def test_checks_of_exact_times_count_people_and_keep_the_first_deaths(declared, origin_rows):
    """Nobody is censored before 5, so until then the estimates are plain shares, with binomial errors."""
    everything = EVENTS.assign(t=np.ceil(EVENTS.t)).drop_duplicates(["id", "t"], keep="last")
    data = everything[(everything.t > 0) | origin_rows]
    fit = sojourn.fit(declared, data)
    found = sojourn.assess(fit, data, 33, at=[1, 4, 9], progress=False)
    last = everything.groupby("id").last()
    curve = stats.ecdf(stats.CensoredData.right_censored(last.t, last.state != "dead")).sf
    assert found.survival.observed.to_numpy() == pytest.approx(curve.evaluate([1, 4, 9]))
    shares = (
        everything[everything.t <= 4].groupby("id").state.last().value_counts(normalize=True)[list(declared.states)]
    )
    at_4 = found.occupancy[found.occupancy.time == 4]
    assert at_4.observed.to_numpy() == pytest.approx(shares)
    assert at_4.se.to_numpy() == pytest.approx(np.sqrt(shares * (1 - shares) / 300))
    assert found.prevalence.observed[found.prevalence.time == 4].to_numpy() == pytest.approx(
        shares[:2] / shares[:2].sum()
    )
    by_default = sojourn.assess(fit, data, 33, progress=False).survival
    assert by_default.observed.to_numpy() == pytest.approx(curve.evaluate(by_default.time))
    assert (by_default.time[0], by_default.at_risk[0]) == (0, 300)


def test_the_rows_of_exact_events_are_not_counted_as_visits():
    rates = {"well -> mild": 0.2, "mild -> stroke": 0.2, "stroke -> dead": 0.3}
    keys = {
        "data": {"exact": ["stroke", "dead"]},
        "transitions": dict.fromkeys(rates, "1"),
        "values": intercepts(rates),
    }
    truth = sojourn.Model(states=["well", "mild", "stroke", "dead"], **keys)
    data = sojourn.simulate(truth, subjects=100, every=5, follow_up=5, jitter=0)
    found = sojourn.assess(sojourn.fit(truth, data), data, 33, progress=False)
    assert found.occupancy.empty
    assert found.prevalence.set_index("state").observed.to_dict() == pytest.approx(
        data.state[data.age == 5].value_counts(normalize=True).to_dict()
    )


def test_replicas_keep_each_subjects_kind_of_observation_or_are_refused():
    visits = cohort(100).assign(seen=lambda d: np.where(d.state == "dead", "exact", "visit"))
    records = EVENTS.assign(id=EVENTS.id + 1000, state=EVENTS.state.replace("stroke", "ill"), seen="continuous")
    data, declared = pd.concat([visits, records]), model(data={"exact": [], "observation": "seen"}, values=intercepts())
    again = sojourn.predictive(declared, data, 1)
    watched = again.id.astype(int) >= 1000
    assert (again.seen[watched] == "continuous").all()
    assert again.seen[~watched].tolist() == np.where(again.state[~watched] == "dead", "exact", "visit").tolist()
    with pytest.raises(sojourn.InputError, match="cannot be simulated again"):
        sojourn.predictive(declared, visits.assign(seen=visits.seen.where(visits.state != "ill", "exact")), 1)


def test_a_simulated_blank_at_the_last_visit_does_not_inflate_deaths():
    truth = sojourn.Model(
        states=["well", "dead"],
        data={"exact": ["dead"]},
        transitions={"well -> dead": "1"},
        values=intercepts({"well -> dead": 0.1}),
    )
    found = sojourn.fit(truth, sojourn.simulate(truth, subjects=4000, follow_up=2, missing={"state": 0.5})).parameters()
    assert abs(found.estimate[0] - log(0.1)) < 3 * found.se[0]


@pytest.mark.parametrize("exact", [["dead"], ["stroke", "dead"]])
def test_blank_rows_at_the_end_are_no_time_at_risk_in_the_checks(exact):
    last = EVENTS.groupby("id").tail(1).query("state != 'dead'")
    padded = pd.concat([EVENTS, last.assign(t=last.t + 5, state=None)])
    fits = [(sojourn.fit(stroke({"exact": exact}), data), data) for data in (EVENTS, padded)]
    right, found = (sojourn.assess(*own, 33, progress=False) for own in fits)
    for table in ("survival", "prevalence", "occupancy"):
        pd.testing.assert_frame_equal(getattr(found, table), getattr(right, table), rtol=1e-3)


@pytest.mark.parametrize("kind", ["frequency", None])
def test_frequencies_count_towards_immortal_time(kind):
    lines = "1,0,well,,200 \n 1,1,dead,,200 \n 2,0,well,,900 \n 2,1,well,1,900 \n 2,2,well,1,900"
    data = rows(f"id,t,state,x,w \n {lines} \n 3,0,well,,100 \n 3,1,well,1,100 \n 3,1.5,dead,1,100")
    keys = {"time": "t", "exact": ["dead"], "weight": "w", "weight_kind": kind}
    declared = sojourn.Model(states=["well", "dead"], data=keys, transitions={"well -> dead": "0 + x"})
    assert estimates(sojourn.fit(declared, data[2:])).iloc[0] == pytest.approx(log(100 / 950))


def mixed_kinds():
    visits = cohort(300, effect=0).assign(seen=lambda d: np.where(d.state == "dead", "exact", "visit"))
    keys = {"data": {"continuous": True}, "values": intercepts()}
    records = sojourn.simulate(model(**keys), subjects=300, every=6, follow_up=6).assign(seen="continuous")
    return model(data={"observation": "seen"}), pd.concat([visits.astype({"id": str}), records])


def last_news():
    ends = EVENTS.groupby("id").tail(1).set_index("id")
    died, news = (EVENTS.id.map(ends.t[(ends.state == "dead") == dead]) for dead in (True, False))
    data = EVENTS.assign(died=died, news=news)[(EVENTS.state != "dead") & (EVENTS.t != news)]
    return stroke({"exact": ["stroke", "dead"], "death": "died", "last_alive": "news"}), data


@pytest.mark.parametrize(
    "layout",
    [mixed_kinds, last_news, lambda: (stroke({"exact": ["stroke", "dead"]}, initial=ORIGIN), EVENTS[EVENTS.t > 0])],
)
def test_replicas_have_the_rows_of_the_data(layout):
    declared, data = layout()
    fit = sojourn.fit(declared, data)
    found = sojourn.assess(fit, data, 39, progress=False)
    assert found.p > 0.05
    assert found.transitions.z.abs().max() < 3
    assert len(sojourn.predictive(fit, data, 10)) / 10 == pytest.approx(fit.to_dict()["rows"], rel=0.05)


@pytest.mark.parametrize("kind", ["frequency", None])
def test_grouped_deaths_before_the_first_wave_are_counted_by_their_weight(kind):
    lines = ["1,1,dead,300", *(f"{n},1,well,20 \n {n},2,{'dead' if n < 12 else 'well'},20" for n in range(2, 37))]
    keys = {"data": {"time": "t", "weight": "w", "weight_kind": kind}, "transitions": {"well -> dead": "1"}}
    fit = sojourn.fit(
        sojourn.Model(states=["well", "dead"], initial=ORIGIN, **keys), rows("\n".join(["id,t,state,w", *lines]))
    )
    assert estimates(fit).iloc[0] == pytest.approx(log(-log(1 - 500 / 1700)))
    assert not any("enrolled" in note for note in fit.notes)


@pytest.mark.parametrize("keys", [{"exact": ["stroke", "dead"]}, {"continuous": True}])
def test_prevalent_cases_do_not_hide_a_sample_of_the_living(keys):
    entry = 2 + EVENTS.id % 3
    at_entry = EVENTS[EVENTS.t <= entry].groupby("id").tail(1).assign(t=entry).query("state != 'dead'")
    data = pd.concat([at_entry, EVENTS[(EVENTS.t > entry) & EVENTS.id.isin(at_entry.id)]])
    with pytest.raises(sojourn.InputError, match="should have died before their first row"):
        sojourn.fit(stroke(keys, initial=ORIGIN), data)


@pytest.mark.parametrize("keys", [{"exact": ["dead"]}, {"continuous": True}])
def test_replicas_keep_hidden_phases_hidden(keys):
    rates = {"well -> early": 0.2, "early -> late": 0.6, "late -> dead": 0.3}
    tables = {"codes": {"state": {"ill": ["early", "late"]}}, "transitions": dict.fromkeys(rates, "1"), "data": keys}
    truth = sojourn.Model(states=["well", "early", "late", "dead"], values=intercepts(rates), **tables)
    data = sojourn.simulate(truth, subjects=400, every=2, truth=True)
    data = data[(data.true_state != "late") | (data.true_state.shift() != "early") | ("exact" in keys)]
    data = data.assign(state=data.state.replace({"early": "ill", "late": "ill"}))
    again = sojourn.predictive(truth, data, 10)
    assert (again.state.value_counts() / 10).to_dict() == pytest.approx(data.state.value_counts().to_dict(), rel=0.1)


def test_one_subject_with_no_value_does_not_stop_a_harmless_carrying_back():
    data = cohort()
    gaps = data.assign(x=data.x.where((data.id != 0) & ~((data.id % 10 == 1) & ~data.id.duplicated())))
    declared = model("x", initial={"states": ["well"]})
    assert sojourn.fit(declared, gaps).minus2loglik == pytest.approx(
        sojourn.fit(declared, data[data.id != 0]).minus2loglik
    )
