"""Whose risk is predicted and from what; folds; other kinds of model; refusals; the command and the figure."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import sojourn

from support.followed import Shape, cohort, model_keys

SHAPE = Shape(every=2, dropout=0.05, ends=(4, 9))
KEYS = model_keys(SHAPE)
MODEL = sojourn.Model(**KEYS)
ROWS = cohort(SHAPE, 300, seed=5)[0]
FIRST = ~ROWS.id.duplicated()
SIMPLE = MODEL.replace(transitions=dict.fromkeys(MODEL.transitions, "1"), values={})


def run(model=MODEL, rows=ROWS, **options):
    return sojourn.validate(model, rows, **{"endpoint": "dementia", "horizon": 5, "progress": False} | options)


def by_id(result):
    return result.predictions().astype({"subject": int}).set_index("subject").sort_index()


def predicted_for(model, row, profile, endpoint="dementia", span=5, time="age"):
    risk = sojourn.predict(model, profile, draws=0).risk
    return risk(endpoint, start=row[time], end=row[time] + span, from_state=row.state).table().estimate[0]


@pytest.mark.parametrize("step", [None, 2.0, "visit"])
def test_each_risk_is_that_of_predict_at_the_persons_own_age(step):
    model = MODEL.replace(
        time={"step": step},
        transitions=MODEL.transitions | {"mci -> normal": "after(80)"},
        values=MODEL.values | {"mci -> normal: after(80)": -1.5},
    )
    found = by_id(run(model))
    for _, row in ROWS[FIRST][:4].iterrows():
        assert found.risk[row.id] == pytest.approx(predicted_for(model, row, {"gene": row.gene}), abs=1e-7)


def test_days_with_an_advancing_age_and_a_life_table_give_the_same(tmp_path):
    ages = np.arange(60, 111)
    pd.DataFrame({"age": ages, "qx": 0.01 * 1.08 ** (ages - 60)}).to_csv(tmp_path / "life.csv", index=False)
    values = {name: value for name, value in MODEL.values.items() if name != "normal -> dead: I(age - 75)"}
    by_age = MODEL.replace(
        life_table={"file": str(tmp_path / "life.csv")},
        transitions=MODEL.transitions | {"normal -> dead": "offset(log(life_table))"},
        values=values | {"normal -> dead: Intercept": 0.0},
    )
    shift = {name: np.log(365.25) * ("Intercept" in name and "normal -> dead" not in name) for name in by_age.values}
    in_days = by_age.replace(
        data={"time": "days", "exact": ["dead"]},
        time={"unit": "days", "advancing": ["age"]},
        values={name: value - shift[name] for name, value in by_age.values.items()},
    )
    entry = ROWS.groupby("id").age.transform("first")
    years, days = run(by_age), run(in_days, ROWS.assign(days=(ROWS.age - entry) * 365.25, age=entry))
    pd.testing.assert_frame_equal(years.scores, days.scores, rtol=1e-5)
    row = ROWS.iloc[0]
    assert by_id(days).risk[0] == pytest.approx(predicted_for(by_age, row, {"gene": row.gene}), abs=1e-7)


def test_nothing_is_taken_from_later_rows():
    before = by_id(run())
    changed = run(rows=ROWS.assign(gene=ROWS.gene.where(FIRST, 1 - ROWS.gene)))
    pd.testing.assert_frame_equal(by_id(changed), before)
    assert "predictions hold it at its first value" in " ".join(repr(changed).split())
    late = ROWS.id[~FIRST].iloc[0]
    with pytest.warns(sojourn.SojournWarning) as caught:
        result = run(rows=ROWS.assign(gene=ROWS.gene.mask(FIRST & (ROWS.id == late))))
    assert any('Left out 1 subject with no value of "gene" at their first row' in str(own.message) for own in caught)
    assert set(before.index) - set(by_id(result).index) == {late}
    # People who start alike get one risk, however their own visits went.
    alike = run(MODEL, ROWS.assign(age=ROWS.age - ROWS.groupby("id").age.transform("first") + 75, gene=0))
    assert alike.predictions().expected.round(12).nunique() == len(alike.calibration) == 2


def test_a_fold_is_predicted_by_a_fit_to_the_other_clusters():
    model, rows = SIMPLE.replace(data={"exact": ["dead"], "cluster": "site"}), ROWS.assign(site=ROWS.id % 25)
    found = by_id(run(model, rows, folds=3))
    assert (found.groupby(found.index % 25).fold.nunique() == 1).all()
    assert sorted(found.fold.value_counts()) == [96, 96, 108]
    held = found.index[found.fold == 2]
    others = sojourn.fit(SIMPLE, rows[~rows.id.isin(held)])
    assert list(found.expected[held]) == pytest.approx(list(by_id(run(others)).expected[held]), rel=1e-4)
    assert list(by_id(run(model, rows, folds=3, seed=1)).fold) != list(found.fold)


def test_spells_are_scored_once_and_counted_people_are_dealt_out():
    number = ROWS.groupby("id").cumcount()
    resumed = (number >= 2) & (ROWS.id % 4 == 0) & ROWS.id.isin(ROWS.id[(number == 2) & (ROWS.state == "normal")])
    spells = ROWS.assign(id=ROWS.id.astype(str) + np.where(resumed, " (spell 2)", ""))
    assert resumed.any()
    pd.testing.assert_frame_equal(run(rows=spells).scores, run(rows=ROWS[~resumed]).scores)
    counted = SIMPLE.replace(data={"exact": ["dead"], "weight": "n", "weight_kind": "frequency"})
    each = run(counted, spells.assign(n=3), folds=2).predictions()
    assert len(each) == 900
    assert each.groupby(each.subject.str.partition("/")[0]).fold.nunique().mean() > 1.5


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
def test_models_with_cycles():
    values = {"previous[T.mci]": 1.2, "previous[T.dementia]": 3.0, "I(age - 75)": 0.03}
    probit = sojourn.Model(
        kind="ordered-probit",
        states=["normal", "mci", "dementia", "dead"],
        ordered={"states": ["normal", "mci", "dementia"], "formula": "previous + I(age - 75)"},
        exits={"dead": "1"},
        values={f"ordered: {name}": value for name, value in values.items()}
        | {"cut normal: Intercept": 1.0, "cut mci: Intercept": 2.2, "exit dead: Intercept": -1.6},
    )
    design = {"subjects": 1500, "entry": (65, 80), "follow_up": 6, "jitter": 0, "dropout_rate": 0.05}
    for model, options in (("davis2018", {}), (probit, {}), (probit, {"folds": 2})):
        rows = sojourn.simulate(model, from_state={"normal": 0.6, "mci": 0.4}, seed=6, **design)
        result = run(model, rows, level=0.99, **options)
        _, lower, upper = result.scores.set_index("score").loc["ratio"]
        assert 0.8 < lower < 1 < upper < 1.25
        if not options:
            assert result.predictions().risk[0] == pytest.approx(predicted_for(model, rows.iloc[0], {}))
    with pytest.raises(sojourn.InputError, match="must be a whole number of those"):
        run(probit, rows, horizon=2.5)
    with pytest.raises(sojourn.InputError, match="nothing to cross-validate"):
        run("davis2018", rows, folds=2)


def test_the_fitted_data_bring_a_warning_and_other_kinds_of_fit_are_not_refitted():
    fit = sojourn.fit(SIMPLE, ROWS)
    with pytest.warns(sojourn.SojournWarning, match="These are the data that were fitted"):
        run(fit)
    with pytest.raises(sojourn.InputError, match="A pooled fit is of no one data set"):
        run(sojourn.pool([fit, sojourn.fit(SIMPLE, ROWS.assign(age=ROWS.age * 1.01))]), folds=2)
    survival_only = sojourn.Model(
        states=["alive", "dead"], data={"exact": ["dead"]}, transitions={"alive -> dead": "1"}
    )
    posterior = sojourn.sample(
        survival_only,
        ROWS.assign(state=ROWS.state.where(ROWS.state == "dead", "alive")),
        approximate=True,
        progress=False,
    )
    with pytest.raises(sojourn.InputError, match="was given a Bayesian fit"):
        run(posterior, folds=2)


def test_follow_up_that_the_method_cannot_allow_for_brings_a_warning():
    often = cohort(replace(SHAPE, every=1), 300, seed=7)[0].query("gene == 1").assign(id=lambda own: own.id + 1000)
    with pytest.warns(sojourn.SojournWarning, match="seen at different intervals"):
        run(rows=pd.concat([ROWS.query("gene == 0"), often]))
    after_diagnosis = (ROWS.state == "dementia").groupby(ROWS.id).transform(lambda own: own.shift().cummax()) == 1
    with pytest.warns(sojourn.SojournWarning, match="ends more often once a visit has found a new state"):
        run(rows=ROWS[~after_diagnosis], endpoint="dead", horizon=3)
    with pytest.warns(sojourn.SojournWarning, match="as if symptoms prompted them"):
        run(rows=ROWS.assign(age=ROWS.age - 0.5 * (ROWS.state == "dementia")))
    with pytest.warns(sojourn.SojournWarning, match='reached "dementia" with no record of "mci"'):
        run(endpoint="mci")


WITH_SITE = SIMPLE.replace(transitions=SIMPLE.transitions | {"normal -> mci": "site"})
ONE_LONG = pd.DataFrame({"id": 999, "age": np.arange(70, 92, 2), "state": "normal", "gene": 0})
DIAGNOSES = (ROWS.state == "dementia") & ~ROWS.duplicated(["id", "state"])
CUT_SHORT = ROWS[(ROWS.gene == 0) | (ROWS.groupby("id").cumcount() < 2)]
REPEATS = ~FIRST & (ROWS.state == ROWS.state.shift())
REFUSED = {
    "beyond follow-up: nobody who starts in": {"horizon": 1826},
    "one person stands for": {"rows": pd.concat([ROWS, ONE_LONG]).query("state != 'mci'"), "horizon": 15},
    "keep only the visits beside a change": {"rows": ROWS[~(REPEATS & REPEATS.shift(-1, fill_value=False))]},
    "nobody like them left to stand": {"rows": CUT_SHORT},
    "were lost, with nobody like them": {"rows": CUT_SHORT, "endpoint": "dead"},
    '"horizon" must be a number above 0': {"horizon": 0},
    '"folds" must be a whole number': {"folds": 1},
    "300 people, too few for 301 folds": {"folds": 301},
    "is not a state": {"endpoint": "demented"},
    "Nobody is at risk": {"endpoint": "alive"},
    "Nobody at risk has a record of": {"horizon": 0.5},
    "No later row says whether": {"rows": ROWS[FIRST]},
    "Validate each alone": {"endpoint": ["dementia", "dead"]},
    "has no .values.": {"model": SIMPLE},
    "no one event to score": {
        "model": MODEL.replace(data={"exact": ["dead"], "observation": "kind"}),
        "rows": ROWS.assign(kind=np.where(DIAGNOSES & (ROWS.id % 2 == 0), "exact", None)),
    },
    "may or may not be the endpoint": {
        "model": MODEL.replace(codes={"state": {"impaired": ["mci", "dementia"]}}),
        "rows": ROWS.assign(state=ROWS.state.mask(~FIRST & (ROWS.state == "mci"), "impaired")),
    },
    '"site" is "rare" in one fold only': {
        "model": WITH_SITE,
        "rows": ROWS.assign(site=np.where(ROWS.id == 7, "rare", "usual")),
        "folds": 3,
    },
    '"site" is "new"': {
        "model": MODEL.replace(
            transitions=MODEL.transitions | {"mci -> normal": "site"},
            levels={"site": ["a", "b"]},
            values=MODEL.values | {"mci -> normal: site[T.b]": 0.1},
        ),
        "rows": ROWS.assign(site="new"),
    },
}


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_their_cause(message):
    with pytest.raises(sojourn.InputError, match=message):
        run(**REFUSED[message])


def test_a_fold_that_reaches_no_optimum_is_named(monkeypatch):
    monkeypatch.setattr("sojourn._optimise.search._nothing_lost", lambda *_: False)
    with pytest.raises(sojourn.ConvergenceError, match="without fold 1 of 2: The search reached no optimum"):
        run(SIMPLE, folds=2)


def test_the_command_and_the_figure(command, example_fit, tmp_path):
    example_fit.save(tmp_path / "fit.json")
    ROWS.assign(apoe4=ROWS.gene, sex="female").to_csv(tmp_path / "new.csv", index=False)
    line = ["validate", tmp_path / "fit.json", tmp_path / "new.csv", "--endpoint", "dementia", "--horizon", 5]
    result = run(example_fit, tmp_path / "new.csv", groups=3)
    found = command(*line, "--groups", 3, "--json", "--out", tmp_path / "each.csv").json
    assert (found["event"], found["counts"]) == (result.event, result.counts)
    pd.testing.assert_frame_equal(pd.DataFrame(found["scores"]), result.scores)
    pd.testing.assert_frame_equal(pd.DataFrame(found["calibration"]), result.calibration)
    assert list(pd.read_csv(tmp_path / "each.csv").expected) == pytest.approx(list(result.predictions().expected))
    assert command(*line).out.startswith('The event is a visit that records "dementia" within 5 years')
    assert command(*line[:-1], 50).status == 2
    ax = sojourn.plot.calibration(result, ax=Figure().subplots())
    assert ax.lines[1].get_xydata().tolist() == result.calibration[["expected", "observed"]].to_numpy().tolist()
