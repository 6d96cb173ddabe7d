"""Projections and trials."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import sojourn
from sojourn import Effect

from support import oracle
from support.cohorts import RATES, STATES, cohort, intercepts, model

pytestmark = pytest.mark.filterwarnings(
    "ignore:(Rescaled|The model has no way out|This counts every first entry):sojourn.SojournWarning"
)
CONSTANT = model(values=intercepts())
HALF = {"well -> ill": 0.5}


def outcomes(projection):
    return projection.table().set_index(["outcome", "state"])


def test_davis2018_has_the_checked_figures(command):
    rows = command(
        "project",
        "davis2018",
        "--from",
        "normal",
        "--start",
        65,
        "--years",
        35,
        "--effect",
        "normal -> mci=0.8",
        "--json",
    )
    less = pd.DataFrame(rows.json).set_index(["outcome", "state"])
    assert "Rescaled" in rows.err
    assert less.control["onset_age"][["mci", "dementia"]].round(2).tolist() == [74.89, 77.97]
    assert round(less.control["onset_age", "dead"], 2) == 81.72
    assert round(65 + less.control["survival", "alive"], 2) == 83.04
    assert (-100 * less.difference["cases"][["mci", "dementia"]]).round(2).tolist() == [5.67, 5.40]
    gains = [("years", "normal"), ("onset_age", "dementia"), ("survival", "alive")]
    assert less.difference[gains].round(2).tolist() == [0.98, 0.64, 0.52]
    delayed = outcomes(
        sojourn.project("davis2018", Effect("normal -> mci", delay=2), from_state="normal", start=65, years=35)
    )
    assert delayed.difference[gains].round(2).tolist() == [0.81, 1.49, 0.46]
    assert round(-100 * delayed.difference["cases", "dementia"], 2) == 3.82


@pytest.mark.parametrize(
    ("state", "years", "transition", "wanted"),
    [
        ("amyloid", 5, "amyloid -> both", (0.051391, 0.029038, 1212)),
        ("both", 5, "both -> mci-ad", (0.172767, 0.092947, 283)),
        ("normal", 10, "normal -> amyloid", (0.059038, 0.049238, 8369)),
    ],
)
def test_brookmeyer2019_has_the_checked_sizes(command, state, years, transition, wanted):
    design = ["--from", state, "--endpoint", "mci-ad", "--years", years, "--ages", "60,65,70,75,80,85", "--power", 0.8]
    result = command("trial", "brookmeyer2019", *design, "--effect", f"{transition}=0.5", "--json")
    found = result.json
    assert (round(found["p_control"], 6), round(found["p_treated"], 6), found["n_per_arm"]) == wanted
    assert "5% to 20%" in result.err.replace("\n", " ")
    assert state != "amyloid" or round(found["n_screened"] / (2 * found["n_per_arm"]), 2) == 4.85


YEARLY = sojourn.load_model("brookmeyer2019").replace(time={"step": 1})


@pytest.mark.parametrize(
    ("sex", "age", "state", "published"),
    [
        ("female", 65, "amyloid", 29.3),
        ("male", 70, "amyloid", 19.9),
        ("male", 70, "both", 31.3),
        ("male", 70, "mci-ad", 86),
    ],
)
def test_yearly_steps_give_the_published_lifetime_risks(sex, age, state, published):
    risk = sojourn.predict(YEARLY, {"sex": sex}).risk("dementia", start=age, from_state=state).table().estimate.item()
    assert 100 * risk == pytest.approx(published, abs=0.5)


def test_a_yearly_cohort_gives_table_s1():
    both = pd.DataFrame({"sex": ["female", "male"]})
    found = sojourn.predict(YEARLY, cohort=both).prevalence(
        end=[age + 1 for age in YEARLY.prevalence], among="preclinical"
    )
    assert found.table().estimate.tolist() == pytest.approx(
        [x for row in YEARLY.prevalence.values() for x in row.values()], abs=0.02
    )


@pytest.mark.parametrize("tables", [{}, {"time": {"step": 2}}], ids=["smooth", "stepped"])
@pytest.mark.parametrize(
    ("effect", "factor"),
    [
        (Effect("well -> ill", 0.5), lambda t: 0.5),
        (Effect("well -> ill", delay=1.5), lambda t: t > 4.5),
        (Effect("well -> ill", 0.2, start=4.2, duration=3), lambda t: 0.2 if 4.2 < t < 7.2 else 1),
        (Effect("well -> ill", 0.2, start=0, half_life=2), lambda t: 1 - 0.8 * 0.5 ** ((t - 3) / 2)),
    ],
    ids=["multiplier", "delay", "window", "waning"],
)
def test_an_effect_acts_on_the_rate(tables, effect, factor):
    ageing = model("t", values=intercepts() | {"well -> ill: t": 0.1}, **tables)

    def q_at(t):
        held = t // 2 * 2 if tables else t
        return oracle.generator(STATES, RATES | {"well -> ill": 0.25 * np.exp(0.1 * held) * factor(t)})

    trace = sojourn.project(ageing, effect, from_state="well", start=3, years=6.5).trace()
    last = trace.query("outcome == 'occupancy' and time == 9.5")
    assert last.treated.to_numpy() == pytest.approx(oracle.solved(q_at, 3, 9.5, [4, 4.2, 4.5, 6, 7.2, 8])[0], abs=1e-7)
    assert trace.time.unique().tolist() == [3, 4, 5, 6, 7, 8, 9, 9.5]


def test_a_projection_has_closed_forms_and_adds_up():
    prices = {"costs": {"well": 100, "ill": 5000}, "utilities": {"alive": 0.8}, "discount": 0.035}
    projection = sojourn.project(CONSTANT, HALF, from_state="well", start=60, years=20, **prices)
    table, trace = outcomes(projection), projection.trace()
    assert table.treated["cases", "ill"] == pytest.approx(0.125 / 0.185 * -np.expm1(-0.185 * 20))
    assert table.control["onset_age", "ill"] == pytest.approx(60 + 1 / 0.31 - 20 / np.expm1(6.2))
    assert table.control["years"].sum() == pytest.approx(20)
    assert trace.query("outcome == 'incidence' and state == 'ill'").treated.sum() == pytest.approx(
        table.treated["cases", "ill"]
    )

    def yearly(t):
        return oracle.stepwise(lambda _: oracle.generator(STATES, RATES), 0, t)[0, :2] * 1.035**-t

    assert table.control["cost", "all"] == pytest.approx(quad(lambda t: yearly(t) @ [100, 5000], 0, 20)[0])
    assert table.control["qalys", "all"] == pytest.approx(quad(lambda t: 0.8 * yearly(t).sum(), 0, 20)[0])


@pytest.mark.parametrize("half_cycle", [False, True])
def test_costs_side_outcomes_and_the_half_cycle_correction(half_cycle):
    table = sojourn.Model(
        kind="discrete-time",
        states=["well", "dead"],
        probabilities={"well -> dead": 0.1},
        side_outcomes={"care": {"probabilities": {"well": "age / 100"}}},
    )
    options = {"costs": {"well": 10, "care": 100}, "discount": 0.05, "half_cycle": half_cycle}
    found = outcomes(sojourn.project(table, from_state="well", start=20, years=4, **options)).control
    counted, years = (
        np.array([0.5, 1, 1, 1, 0.5] if half_cycle else [0, 1, 1, 1, 1]) * 0.9 ** np.arange(5),
        np.arange(5),
    )
    assert found["survival", "alive"] == pytest.approx(counted.sum())
    assert found["side_years", "care"] == pytest.approx(counted @ (20 + years) / 100)
    assert found["cost", "all"] == pytest.approx(counted * 1.05**-years @ (10 + 20 + years))


@pytest.fixture(scope="module")
def fit():
    return sojourn.fit(
        model("x", initial={"at": 0, "states": ["well"]}),
        cohort(400).assign(t=lambda d: d.t - d.groupby("id").t.transform("min")),
    )


def test_a_projection_from_a_fit_pairs_its_draws(fit):
    projection = sojourn.project(fit, HALF, start=0, years=5, profile={"x": [0, 1]})
    cases = outcomes(projection).loc["cases", "ill"]
    assert cases.difference_lower < cases.difference < cases.difference_upper < 0
    assert cases.difference_upper - cases.difference_lower < (cases.control_upper - cases.control_lower) / 2
    each = [outcomes(sojourn.project(fit, start=0, years=5, profile={"x": x})).control["cases", "ill"] for x in (0, 1)]
    assert cases.control == pytest.approx(np.mean(each))
    assert "interval of difference" in repr(projection)


def test_a_trial_from_a_fit_has_an_interval_and_an_assurance(fit):
    design = {"endpoint": "ill", "years": 2, "ages": [1, 2], "from_state": "well", "profile": {"x": 0}}
    row = sojourn.trial(fit, HALF, **design).iloc[0]
    assert row.n_per_arm_lower < row.n_per_arm < row.n_per_arm_upper
    assert row.power_lower < row.assurance < row.power_upper
    assert 0.8 <= row.power < 0.81
    assert sojourn.trial(fit, HALF, n_per_arm=int(row.n_per_arm) - 1, **design).power.item() < 0.8


@pytest.mark.parametrize(("ratio", "dropout"), [(1, 0), (2, 0.2)])
def test_simulated_trials_reach_the_stated_power(ratio, dropout):
    row = sojourn.trial(
        CONSTANT,
        {"well -> ill": 0.7},
        endpoint="ill",
        years=2,
        ages=0,
        from_state="well",
        power=0.9,
        ratio=ratio,
        dropout=dropout,
    ).iloc[0]
    rng, arms = np.random.default_rng(0), []
    for size, rate in ((row.n_per_arm, 0.25), (row.n_treated, 0.175)):
        ill, dead = (rng.exponential(1 / own, (4000, size)) for own in (rate, 0.06))
        known = rng.random((4000, size)) >= dropout
        arms.append((((ill < np.minimum(dead, 2)) & known).sum(axis=1), known.sum(axis=1)))
    (a, n), (b, m) = arms
    z = (a / n - b / m) / np.sqrt((a + b) / (n + m) * (1 - (a + b) / (n + m)) * (1 / n + 1 / m))
    assert (z > norm.ppf(0.975)).mean() == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / 4000))


def test_enrolment_from_several_states(tmp_path):
    def chance(from_state, ages=70, **options):
        design = {"endpoint": ["mci-ad", "mci-neuro"], "years": 3, "ages": ages, "from_state": from_state}
        return sojourn.trial("brookmeyer2019", {"both -> mci-ad": 0.5}, **design, **options).iloc[0]

    each = {state: chance(state).p_control for state in ("normal", "amyloid", "neurodegeneration", "both")}
    unscreened, positive = chance(None), chance(["amyloid", "both"])
    assert unscreened.p_control == pytest.approx(np.dot(list(each.values()), [0.39, 0.266, 0.12, 0.224]))
    assert unscreened.n_screened == unscreened.n_total
    assert positive.p_control == pytest.approx((0.266 * each["amyloid"] + 0.224 * each["both"]) / 0.49)
    assert positive.screening_factor == pytest.approx(1 / 0.49)
    assert chance({"amyloid": 0.5, "both": 0.5}).screening_factor == pytest.approx(0.5 / 0.224)
    assert chance("both", {60: 3, 70: 1}).p_control == pytest.approx(
        0.75 * chance("both", 60).p_control + 0.25 * each["both"]
    )
    own = sojourn.predict("brookmeyer2019", cohort={"sex": ["male", "female"]}).prevalence(
        end=70, states="both", among="preclinical"
    )
    assert 1 / chance("both", prevalence="model").screening_factor == pytest.approx(
        own.table().estimate.item(), abs=1e-3
    )
    (tmp_path / "given.csv").write_text("age,normal,both\n60,0.9,0.1\n80,0.7,0.3\n")
    assert chance("both", prevalence=tmp_path / "given.csv").screening_factor == pytest.approx(5)


def test_filling_a_quota_at_each_age_takes_more_screening(command):
    design = {"from_state": "amyloid", "endpoint": "mci-ad", "years": [5], "ages": ["uniform", {60: 3, 85: 1}, 70, 50]}
    grid = sojourn.trial_grid("brookmeyer2019", [{"amyloid -> both": 0.5}], **design)
    qualify = np.array([0.189, 0.241, 0.266, 0.249, 0.185, 0.108])
    wanted = [(1 / qualify).mean(), 0.75 / 0.189 + 0.25 / 0.108, 1 / 0.266, np.nan]
    assert grid.screening_factor_by_age.tolist() == pytest.approx(wanted, nan_ok=True)
    assert grid.n_screened_by_age[0] == np.ceil(2 * 1212 * wanted[0])
    options = ["--from", "amyloid", "--endpoint", "mci-ad", "--years", 5, "--effect", "amyloid -> both=0.5", "--ages"]
    assert "12,880" in command("trial", "brookmeyer2019", *options, "uniform").out
    assert "just those ages" not in command("trial", "brookmeyer2019", *options, 70).out

    none_at_60 = pd.DataFrame({"age": [60, 70], "normal": [1, 0.5], "amyloid": [0, 0.5]})
    design |= {"ages": [[60, 70], 60], "prevalence": none_at_60}
    with pytest.warns(sojourn.SojournWarning, match="At 60, screening cannot find"):
        grid = sojourn.trial_grid("brookmeyer2019", [{"amyloid -> both": 0.5}], **design)
    assert grid.screening_factor.tolist() == pytest.approx([4, np.nan], nan_ok=True)
    assert grid.screening_factor_by_age.isna().all()


@pytest.mark.parametrize("half_cycle", [False, True])
def test_the_trace_has_the_years_in_an_institution(half_cycle):
    course = sojourn.project(
        "davis2018", {"normal -> mci": 0.8}, from_state="normal", start=65, years=35, half_cycle=half_cycle
    )
    trace = course.trace().pivot_table(index="time", columns=["outcome", "state"], values="treated")
    at_ends = 0.01 * trace["occupancy", "moderate"] + 0.3 * trace["occupancy", "severe"]
    wanted = at_ends.rolling(2).mean().fillna(0) if half_cycle else at_ends
    assert trace["side_years", "institution"].tolist() == pytest.approx(wanted.tolist(), abs=1e-12)
    assert wanted.sum() == pytest.approx(outcomes(course).treated["side_years", "institution"])


def test_a_grid_is_its_designs_one_by_one(command):
    design = ["trial", "brookmeyer2019", "--from", "both", "--endpoint", "dementia", "--json"]
    grid = command(
        *design, "--effect", "both -> mci-ad=0.5,0.7", "--years", "5,3", "--ages", "young", "--ages", "old"
    ).json
    assert len(grid) == 8
    assert grid[5] == command(*design, "--effect", "both -> mci-ad=0.7", "--years", 5, "--ages", "old").json


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ("--effect normal->both=0.5", 'no transition "normal -> both"'),
        ("--effect both->mci-ad=1", "null"),
        ("--effect mci-ad->dementia=0.5", "null for this trial"),
        ("--effect both->mci-ad=-1", "0 or more"),
        ("--effect both->mci-ad=0.5 --from dementia", "cannot be reached"),
        ("--effect both->mci-ad=0.5 --from mci-ad", "which is the endpoint"),
        ("--effect both->mci-ad=0.5 --power 80", '"power" must be a number between'),
        ("--effect both->mci-ad=0.5 --dropout 1", '"dropout"'),
        ("--effect both->mci-ad=0.5 --power 0.8 --n-per-arm 9", "not both"),
        ("--effect both->mci-ad=0.5 --ages yung", 'Did you mean "young"'),
        ("--effect both->mci-ad=0.5 --ages 40", "needs their shares at 40"),
        ("", "needs an effect"),
    ],
)
def test_a_bad_trial_is_explained(command, changes, words):
    result = command("trial", "brookmeyer2019", "--endpoint", "mci-ad", "--years", 3, "--ages", 70, *changes.split())
    assert (result.status, result.out) == (2, "")
    assert words in result.err


def test_a_state_without_a_price_is_an_oversight():
    with pytest.raises(sojourn.InputError, match='"ill" has no utility'):
        sojourn.project(CONSTANT, from_state="well", start=0, years=5, utilities={"well": 1})
