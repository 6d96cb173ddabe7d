"""Trials as they are run: visits, the log-rank test, stopping, enrichment and simulation."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.optimize import brentq

import sojourn
from sojourn._plan.simulated_trials import Outcomes, log_rank_z

from support import naive_trials, oracle
from support.cohorts import RATES, STATES, intercepts, model
from support.trial_designs import DESIGNS, FORWARD, MISGRADED, REVERSIBLE

CONSTANT = model(values=intercepts())
ERRORS = {"well as ill: Intercept": np.log(0.03 / 0.97), "ill as well: Intercept": np.log(0.15 / 0.85)}
GRADED = model(misclassification={"well as ill": "1", "ill as well": "1"}, values=intercepts() | ERRORS)
FROM_WELL = {"from_state": "well", "ages": 0}


def sized(design, **options):
    trial = sojourn.Model(**design.world.keys()), sojourn.Effect(**design.effect())
    return sojourn.trial(*trial, **design.options() | options, progress=False).iloc[0]


def survival(rate, multiplier, **options):
    two = sojourn.Model(
        states=["alive", "dead"],
        data={"time": "t"},
        transitions={"alive -> dead": "1"},
        values={"alive -> dead: Intercept": np.log(rate)},
    )
    design = {"from_state": "alive", "endpoint": "dead", "ages": 0, "test": "logrank"}
    return sojourn.trial(two, {"alive -> dead": multiplier}, **design | options).iloc[0]


@pytest.mark.parametrize(("confirm", "or_death", "stopping"), [(1, False, 0), (2, True, 0), (3, False, 0.4)])
def test_the_observed_endpoint_is_that_of_enumerated_records(confirm, or_death, stopping):
    plain, treated = (oracle.generator(STATES, RATES | {"well -> ill": 0.25 * own}) for own in (1, 0.5))
    step = expm(0.8 * np.block([[treated - stopping * np.eye(3), stopping * np.eye(3)], [0 * plain, plain]]))
    positive, dead = np.tile([0.03, 0.85, 0], 2), np.tile([0, 0, 1], 2)

    def reached(vector, records):
        if records.endswith("+" * confirm):
            return vector.sum()
        if len(records) == 5:
            return or_death * vector @ dead
        vector = vector @ step
        return reached(vector * positive, records + "+") + reached(vector * (1 - positive), records + "-")

    design = {"endpoint": ["ill", "dead"] if or_death else "ill", "years": 4, "visits_every": 0.8, "confirm": confirm}
    row = sojourn.trial(GRADED, {"well -> ill": 0.5}, **design, **FROM_WELL, stopping_rate=stopping).iloc[0]
    assert [row.p_treated, row.p_control] == pytest.approx([reached(np.eye(6)[own], "") for own in (0, 3)], rel=1e-5)


@pytest.mark.parametrize("name", DESIGNS)
def test_events_visits_and_power_are_those_of_naive_trials_and_of_our_own(name):
    design, rng = DESIGNS[name], np.random.default_rng(1)
    trials = 30 if name.startswith("Stays") else 300
    row = sized(design, simulate=trials)
    sizes, people = np.array([row.n_per_arm, row.n_treated]), 30_000
    _, event, stayed, visits = np.array([naive_trials.outcomes(design, people, arm, rng) for arm in (0, 1)]).swapaxes(
        0, 1
    )
    counted = event if design.test == "logrank" else event * stayed
    for found, sample in ((row.events, counted), (row.get("n_visits", 0), visits)):
        assert abs(found - sizes @ sample.mean(axis=1)) <= 4 * np.sqrt(sizes**2 @ sample.var(axis=1) / people)
    assert abs(row.simulated_events - row.events) < 4 * np.sqrt(sizes @ counted.var(axis=1) / trials)
    assert abs(row.simulated_power - row.power) < 4 * np.sqrt(row.power * (1 - row.power) / trials)
    assert stats.binom.sf(round(row.simulated_alpha * trials) - 1, trials, design.alpha) > 1e-4
    assert row.simulated_power_se == pytest.approx(np.sqrt(row.simulated_power * (1 - row.simulated_power) / trials))


def test_the_spread_of_the_log_rank_statistic_is_allowed_for():
    design = replace(DESIGNS["Log-rank, strong effect, 3 to 1"], alpha=1e-6, power=0.85)
    row = sized(design)  # With a spread of 1, its power would be over-stated by about four points.
    found = naive_trials.power(design, (int(row.n_per_arm), int(row.n_treated)), 6000, np.random.default_rng(0))
    assert found == pytest.approx(row.power, abs=0.015)


def test_both_log_rank_tests_are_scipys():
    rng = np.random.default_rng(0)
    arms = [Outcomes(rng.integers(1, 8, (3, size)) / 2, rng.random((3, size)) < 0.6, None) for size in (30, 45)]
    for trial, found in enumerate(log_rank_z(*arms)):
        both = [(own.time[trial], own.event[trial]) for own in arms]
        wanted = stats.logrank(*(stats.CensoredData.right_censored(time, ~event) for time, event in both)).statistic
        assert [found, naive_trials.log_rank(*both)] == pytest.approx([wanted, wanted])


@pytest.mark.parametrize(("multiplier", "ratio", "gap"), [(0.99, 2, 0.003), (0.9, 1, 0.001), (0.7, 1, 0.01)])
def test_under_proportional_hazards_the_events_are_schoenfelds(multiplier, ratio, gap):
    row = survival(0.1, multiplier, years=3, accrual=2, dropout_rate=0.05, ratio=ratio, power=0.9)
    wanted = (stats.norm.ppf([0.975, 0.9]).sum() / np.log(multiplier)) ** 2 * (1 + ratio) ** 2 / ratio
    assert row.events == pytest.approx(wanted, rel=gap)
    assert row.duration == 5


def events_by(date, rate, accrual, dropout):
    """For one person, whose entry is uniform."""
    within = quad(lambda entry: -np.expm1(-(rate + dropout) * (date - entry)), 0, min(accrual, date))[0]
    return rate / (rate + dropout) * within / accrual


@pytest.mark.parametrize("events", [20, 150, 260])
def test_events_and_their_dates_have_closed_forms(events):
    row = survival(0.2, 0.6, years=2.3, accrual=1.9, dropout_rate=0.1, n_per_arm=150, ratio=2, events=events)

    def expected(date):
        return 150 * events_by(date, 0.2, 1.9, 0.1) + 300 * events_by(date, 0.12, 1.9, 0.1)

    assert row.events == pytest.approx(expected(4.2), rel=1e-8)
    assert row.events_by == pytest.approx(brentq(lambda date: expected(date) - events, 0.01, 50), abs=1e-3)


def test_with_no_accrual_events_come_at_a_visit():
    design = {"endpoint": "ill", "years": 3, "visits_every": 1, "test": "logrank", "n_per_arm": 100, **FROM_WELL}
    by_two = sojourn.trial(CONSTANT, {"well -> ill": 0.5}, **design | {"years": 2}).events.item()
    dates = [sojourn.trial(CONSTANT, {"well -> ill": 0.5}, **design, events=int(by_two) + own) for own in (0, 1)]
    assert [own.events_by.item() for own in dates] == [2, 3]


@pytest.mark.parametrize("sd", [0.15, 0.6])
def test_assurance_is_the_mean_power_over_an_uncertain_effect(sd):
    row = survival(0.1, 0.7, years=4, test="proportions", effect_sd=sd)

    def power(z):
        control, treated = -np.expm1(-0.4), -np.expm1(-0.4 * 0.7 * np.exp(sd * z))
        null = np.sqrt((control + treated) * (1 - (control + treated) / 2) / row.n_per_arm)
        error = np.sqrt((control * (1 - control) + treated * (1 - treated)) / row.n_per_arm)
        return stats.norm.cdf((control - treated - stats.norm.ppf(0.975) * null) / error)

    assert row.assurance == pytest.approx(quad(lambda z: power(z) * stats.norm.pdf(z), -6, 6)[0], abs=2e-4)


def test_a_fit_gives_intervals_and_a_grid_is_its_designs_one_by_one(example_fit):
    design = {"from_state": "normal", "endpoint": ["mci", "dementia", "dead"], "profile": {"apoe4": 1}, "draws": 200}
    design |= {"test": "logrank", "accrual": 1.5, "confirm": 2, "events": 300, "effect_sd": 0.1}
    effects, years = [{"normal -> mci": 0.5}, {"normal -> mci": 0.7}], [2.7, 4]
    grid = sojourn.trial_grid(example_fit, effects, years=years, ages=[75], visits_every=[0.5, 1], **design)
    row = sojourn.trial(example_fit, effects[1], years=4, ages=75, visits_every=1, **design).iloc[0]
    pd.testing.assert_series_equal(grid.iloc[-1], row, check_names=False, rtol=1e-5, atol=2e-4)
    assert row.events_lower < row.events < row.events_upper
    assert row.events_by_lower < row.events_by < row.events_by_upper
    assert row.assurance < 0.77


def test_rules_are_compared_and_the_cheapest_is_named():
    design = replace(DESIGNS["Yearly visits, recoveries"], ages=(75,))
    screened = {"prevalence": pd.DataFrame({"age": [60, 90], "normal": [0.9, 0.6], "mci": [0.1, 0.4]})}
    rules = {"all": {}, "carriers": {"carrier": ">0"}, "old": {"ages": [80, 85]}}
    trial = sojourn.Model(**REVERSIBLE.keys()), sojourn.Effect(**design.effect())
    for screening, cheapest in ((1, "carriers"), (1000, "all")):
        costs = {"screening": screening, "enrolment": 500, "visit": 50}
        table = sojourn.trial(*trial, **design.options(), **screened, rules=rules, costs=costs, screening_rate=400)
        table = table.set_index("rule")
        assert table.cheapest.tolist() == (table.cost == table.cost.min()).tolist()
        assert table.drop("old").cost.idxmin() == cheapest
    assert table.screening_factor_by_age.tolist() == pytest.approx([1 / 0.75, 1 / 0.75 / 0.3, (1 / 0.7 + 1 / 0.65) / 2])
    assert table.n_per_arm["carriers"] == sized(design, profile={"carrier": 1}).n_per_arm
    assert table.cost.tolist() == (1000 * table.n_screened_by_age + 500 * table.n_total + 50 * table.n_visits).tolist()
    assert table.duration.tolist() == pytest.approx((4 + np.ceil(table.n_screened_by_age * 12 / 400) / 12).tolist())

    capped = {"n_per_arm": int(table.n_per_arm["all"]) - 1, "costs": {"screening": 1}}
    table = sojourn.trial(*trial, **design.options() | capped, **screened, rules=rules).set_index("rule")
    assert table.cost.idxmin() == "all"
    assert table.power["all"] < 0.8 <= table.power[table.cheapest].item()


def test_a_rate_of_screening_sets_the_accrual_of_a_log_rank_test():
    screened = {"prevalence": pd.DataFrame({"age": [60, 90], "normal": 0.5, "mci": 0.5})}
    row = sized(DESIGNS["Log-rank"], screening_rate=500, **screened)
    same, sooner = (sized(DESIGNS["Log-rank"], accrual=row.accrual - own / 12, **screened) for own in (0, 1))
    assert same.n_per_arm == row.n_per_arm
    assert sooner.n_screened_by_age / 500 > sooner.accrual
    assert row.n_screened_by_age / 500 <= row.accrual


@pytest.mark.parametrize(
    ("world", "changes", "words"),
    [
        (REVERSIBLE, {}, 'people who go back to "normal" before the next visit, so'),
        (replace(MISGRADED, rates=FORWARD.rates), {}, "It leaves out the false and the missed diagnoses"),
        (FORWARD, {"visits_every": 1, "endpoint": "mci"}, 'is next seen in "dementia", is not counted'),
        (FORWARD, {"visits_every": 1.5}, "the last visit is at 3 years of 4"),
        (FORWARD, {"accrual": 2}, "only adds to the duration"),
    ],
)
def test_what_a_design_leaves_out_is_said(world, changes, words):
    with pytest.warns(sojourn.SojournWarning, match=words):
        sized(naive_trials.Design(world), **changes)


def test_months_written_as_decimals_lose_no_visit():
    design = naive_trials.Design(REVERSIBLE)
    assert sized(design, visits_every=0.1667).p_control == sized(design, visits_every=1 / 6).p_control


def test_the_command_compares_rules_and_simulates(command):
    design = ["trial", "brookmeyer2019", "--endpoint", "mci-ad", "--endpoint", "dementia", "--years", 3, "--ages", 80]
    design += ["--effect", "both -> mci-ad=0.5", "--visits-every", 1, "--set", "sex=female=0.6,male=0.4"]
    rules = ["--rule", "from=both", "--rule", "from=amyloid,both; ages=70,75; sex=female"]
    rows = command(*design, *rules, "--json").json
    assert [row["screening_factor_by_age"] for row in rows] == pytest.approx(
        [1 / 0.529, (1 / 0.49 + 1 / 0.613) / 2 / 0.6]
    )
    assert command(*design, *rules, "--cost", "screening=100").out.splitlines()[-1].endswith("rule: from=both")
    grid = pd.DataFrame(command(*design, *rules, "--years", "3,4", "--json").json)
    assert [len(own.get_xdata()) for own in sojourn.plot.trials(grid.assign(ages="old")).lines] == [2, 2]
    timed = [*design, "--from", "both", "--test", "logrank", "--accrual", 2, "--simulate", 100]
    row = command(*timed, "--json").json
    assert f"Simulated power                  {row['simulated_power']:.1%}  (Monte Carlo error" in command(*timed).out
    assert row["events"] == pytest.approx(row["simulated_events"], rel=0.05)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ("--confirm 2", 'needs "visits_every" (--visits-every)'),
        ("--visits-every 0", "(--visits-every) must be a number above 0"),
        ("--visits-every 4", "(--visits-every) of 4, follow-up of 3 years has no room for a visit"),
        ("--visits-every 1 --confirm 4", 'no room for 4 visits for "confirm"'),
        ("--visits-every 1 --confirm 0", '"confirm" must be a whole number'),
        ("--visits-every 0.3", 'cycles of 0.25 years, so "visits_every"'),
        ("--test cox", "(--test) cannot be 'cox'"),
        ("--accrual -1", '"accrual" must be a number above 0'),
        ("--accrual 1 --screening-rate 100", 'leave out "accrual"'),
        ("--screening-rate 1", "(--screening-rate), recruitment would take over 30 years"),
        ("--dropout 0.1 --dropout-rate 0.1", "(--dropout-rate), a yearly rate: not both"),
        ("--stopping-rate 20", "(--stopping-rate) must be a number between 0 and 12"),
        ("--effect-sd -1", "(--effect-sd) must be"),
        ("--events 100", 'set "test" (--test) to "logrank"'),
        ("--events 100000 --test logrank", "(--events) is 100,000, but so many are not expected"),
        ("--simulate -1", '"simulate" must be a whole number'),
        ("--cost visit=5", "needs a schedule of them"),
        ("--cost enrollment=5", 'Did you mean "enrolment"'),
        ("--cost screening=-5", 'The cost of "screening" must be'),
        ("--cost screening=5 --ages 50", "(--prevalence)"),
        ("--rule sex", "--rule takes terms such as"),
        ("--rule sex=other", 'In the rule "sex=other": Nobody who is screened has "other"'),
        ("--rule apoe4=1", "is not a covariate"),
        ("--rule sex=male --set sex=female", 'as "sex". They have "female"'),
        ("--set sex=male=0.5,female=0.7", "sum to 1"),
    ],
)
def test_a_bad_design_names_its_option(command, changes, words):
    design = ["--from", "both", "--endpoint", "mci-ad", "--years", 3, "--ages", 70, "--effect", "both -> mci-ad=0.5"]
    result = command("trial", "brookmeyer2019", *design, *changes.split())
    assert (result.status, result.out) == (2, "")
    assert words in result.err


def constant(rates, **tables):
    states = ["well", "ill", "dead"]
    keys = {"states": states, "transitions": dict.fromkeys(rates, "1"), "values": intercepts(rates)}
    return sojourn.Model(**keys | {"prevalence": {70: {"well": 0.8, "ill": 0.2}}} | tables)


MIXED = constant({"well -> ill": 0.05, "well -> dead": 0.02, "ill -> dead": 0.5})
OR_DEATH = {"from_state": "well", "endpoint": ["ill", "dead"]}


def test_a_design_that_would_show_harm_says_so_and_is_not_the_cheapest():
    effect = [sojourn.Effect("well -> ill", 0.5, duration=1), sojourn.Effect("well -> dead", 2)]
    with pytest.warns(sojourn.SojournWarning, match="and 10 years, the arms differ the other way"):
        grid = sojourn.trial_grid(MIXED, [effect], **OR_DEATH, ages=[70], years=[1, 10], costs={"enrolment": 1})
    assert grid.cost[1] < grid.cost[0]
    assert grid.cheapest.tolist() == [True, False]


def test_recruitment_takes_the_fewest_months_though_longer_trials_need_more_people():
    effect = [sojourn.Effect("well -> ill", 0.4, duration=2), sojourn.Effect("well -> dead", 1.6)]
    design = OR_DEATH | {"ages": 70, "years": 1, "test": "logrank"}
    row = sojourn.trial(MIXED, effect, **design, screening_rate=3086).iloc[0]
    assert row.accrual == 25 / 12
    assert row.n_screened_by_age <= 3086 * row.accrual
    for months in (24, 36):
        assert sojourn.trial(MIXED, effect, **design, accrual=months / 12).n_screened.item() > 3086 * months / 12


def test_an_endpoint_that_is_only_guessed_to_be_death_is_doubted():
    keys = {"states": ["well", "stroke", "dead"], "data": {"exact": ["stroke", "dead"]}, "prevalence": {}}
    stroke = constant({"well -> stroke": 0.1, "well -> dead": 0.05}, **keys)
    design = {"from_state": "well", "endpoint": "stroke", "ages": 70, "years": 4, "visits_every": 2}
    with pytest.warns(sojourn.SojournWarning, match='"stroke" is counted as death'):
        sojourn.trial(stroke, {"well -> stroke": 0.5}, **design)
    row = sojourn.trial(stroke.replace(dead=["dead"]), {"well -> stroke": 0.5}, **design, confirm=2).iloc[0]
    assert row.p_control == pytest.approx(2 / 3 * -np.expm1(-0.3))


def test_a_nearly_certain_endpoint_is_as_rough_as_a_rare_one():
    with pytest.warns(sojourn.SojournWarning, match="only 0.4 people with no endpoint"):
        survival(2, 0.5, years=3, test="proportions")


def test_the_command_takes_levels_with_commas_and_tiny_shares(command, tmp_path):
    (tmp_path / "model.toml").write_text(
        'states = ["well", "dead"]\n[levels]\ng = ["a, b", "c"]\n[transitions]\n"well -> dead" = "g"\n'
        '[values]\n"well -> dead: Intercept" = -2\n"well -> dead: g[T.c]" = 1\n'
    )
    design = ["trial", tmp_path / "model.toml", "--from", "well", "--endpoint", "dead", "--years", 2, "--ages", 70]
    design += ["--effect", "well -> dead=0.7", "--json", "--set"]
    for words in (['g="a, b"'], ['g="a, b=1e-05",c=0.99999', "--rule", 'g="a, b"']):
        assert command(*design, *words).json["p_control"] == pytest.approx(-np.expm1(-2 * np.exp(-2)))
