"""The likelihood at fixed values, against the plain SciPy version and closed forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sojourn
from sojourn._data.read_visits import read_visits
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.structure import Structure
from sojourn._optimise.objective import Objective
from sojourn._optimise.problem import Problem

from support import oracle
from support.cohorts import RATES, STATES, cohort, intercepts, model, rows

DATA = cohort(25, vague=0.3)
SETS = {"alive": ["well", "ill"]}


def q_with(log_factor):
    """Q of a row at a time, with the rate of falling ill multiplied."""
    return lambda row, time: oracle.generator(STATES, RATES | {"well -> ill": 0.25 * np.exp(log_factor(row, time))})


def expected(log_factor=lambda row, time: 0, data=DATA, **options):
    return oracle.minus2loglik(data, STATES, q_with(log_factor), **{"sets": SETS, "exact": ["dead"]} | options)


def found(formula="1", effects=None, data=DATA, **tables):
    values = intercepts() | {f"well -> ill: {term}": value for term, value in (effects or {}).items()}
    return sojourn.minus2loglik(model(formula, **tables), data, values)


def test_visits_sets_of_states_and_exact_deaths():
    assert found() == pytest.approx(expected(), rel=1e-12)


def test_death_seen_only_at_a_visit():
    plain = model(data={"exact": []})
    assert sojourn.minus2loglik(plain, DATA, intercepts()) == pytest.approx(expected(exact=[]), rel=1e-12)


def test_a_blank_state_says_nothing():
    blanks = DATA.assign(state=DATA.state.where(DATA.state != "alive"))
    assert found(data=blanks) == pytest.approx(found(data=blanks.dropna()), rel=1e-12)


def test_covariates_come_from_the_row_that_starts_the_interval():
    effects = {"z": 0.4, "group[T.b]": -0.3, "group[T.c]": 0.2, "x": 0.1, "group[T.b]:x": 0.5, "group[T.c]:x": -0.6}

    def log_factor(row, time):
        return 0.4 * row.z + 0.1 * row.x + {"a": 0, "b": -0.3 + 0.5 * row.x, "c": 0.2 - 0.6 * row.x}[row.group]

    assert found("z + group * x", effects) == pytest.approx(expected(log_factor), rel=1e-12)


def test_offsets_and_weights():
    data = DATA.assign(w=0.5 + DATA.id % 3)
    weighted = model("offset(z / 2)", data={"weight": "w"})
    assert sojourn.minus2loglik(weighted, data, intercepts()) == pytest.approx(expected(lambda row, _: row.z / 2, data))


def test_death_on_the_day_of_a_visit_is_death_from_that_state():
    data = rows("id,t,state \n 1,2,dead \n 1,0,well \n 1,2,ill")
    p = oracle.stepwise(lambda _: oracle.generator(STATES, RATES), 0, 2)
    assert found(data=data) == pytest.approx(-2 * np.log(p[0, 1] * RATES["ill -> dead"]))


def test_continuous_observation_has_the_closed_form():
    data = rows(
        "id,t,state \n 1,0,well \n 1,2,ill \n 1,2.5,ill \n 1,3,well \n 1,4,alive \n 1,7,dead \n 2,1,ill \n 2,2, "
        "\n 2,4,ill"
    )
    log = np.log(0.25 * 0.15 * 0.06) - (2 + 4) * 0.31 - (1 + 3) * 0.45
    assert sojourn.minus2loglik(model(data={"continuous": True}), data, intercepts()) == pytest.approx(-2 * log)


def test_an_exact_living_state_can_be_seen_again():
    onward = sojourn.Model(
        states=STATES,
        data={"time": "t", "exact": ["ill", "dead"]},
        transitions=dict.fromkeys(["well -> ill", "ill -> dead"], "1"),
    )
    data = rows("id,t,state \n 1,0,well \n 1,2,ill \n 1,3,ill \n 1,5,dead")
    value = sojourn.minus2loglik(onward, data, intercepts({"well -> ill": 0.2, "ill -> dead": 0.5}))
    assert value == pytest.approx(-2 * (np.log(0.2 * 0.5) - 0.2 * 2 - 0.5 * 3))


@pytest.mark.parametrize("formula", ["after(3)", "I(t >= 3)", "I(6 < 2 * t)"])
def test_a_break_splits_intervals(formula):
    wanted = expected(lambda row, time: 0.8 * (time >= 3), cuts=[3])
    assert found(formula, {formula: 0.8}) == pytest.approx(wanted, rel=1e-12)


def test_a_step_holds_time_at_its_last_multiple():
    def log_factor(row, time):
        held = np.floor(time / 0.7) * 7 / 10
        return 0.2 * held + 0.5 * (held >= 2.1)

    wanted = expected(log_factor, cuts=np.arange(30) * 0.7)
    assert found("t + after(2.1)", {"t": 0.2, "after(2.1)": 0.5}, time={"step": 0.7}) == pytest.approx(
        wanted, rel=1e-12
    )


def test_step_visit_holds_time_at_the_last_row():
    wanted = expected(lambda row, time: 0.2 * row.t)
    assert found("t", {"t": 0.2}, time={"step": "visit"}) == pytest.approx(wanted, rel=1e-12)


def spline(t):
    """Harrell's second column for knots at 2, 4 and 7."""
    return (max(t - 2, 0) ** 3 - max(t - 4, 0) ** 3 * 5 / 3 + max(t - 7, 0) ** 3 * 2 / 3) / 25


@pytest.mark.parametrize(
    ("formula", "effects", "log_factor", "cuts"),
    [
        ("t", {"t": 0.4}, lambda row, t: 0.4 * t, []),
        ("log(t) + t:x", {"log(t)": 1.5, "t:x": -0.3}, lambda row, t: 1.5 * np.log(t) - 0.3 * t * row.x, []),
        ("t + after(3)", {"t": 0.2, "after(3)": -1}, lambda row, t: 0.2 * t - (t >= 3), [3]),
        ("maximum(t - 4.1, 0)", {"maximum(t - 4.1, 0)": 0.6}, lambda row, t: 0.6 * max(t - 4.1, 0), [4.1]),
        (
            "rcs(t, 2, 4, 7)",
            {"rcs(t, 2, 4, 7)[1]": 0.3, "rcs(t, 2, 4, 7)[2]": -0.9},
            lambda row, t: 0.3 * t - 0.9 * spline(t),
            [2, 4, 7],
        ),
    ],
)
def test_smooth_rates_match_the_differential_equation(formula, effects, log_factor, cuts):
    assert found(formula, effects) == pytest.approx(expected(log_factor, move=oracle.solved, cuts=cuts), abs=3e-4)


@pytest.mark.parametrize("shape", [0.3, 0.7, 1.5, 4])
def test_a_weibull_hazard_from_time_zero(shape):
    times = np.array([0.001, 0.2, 0.9, 1.7])
    data = pd.DataFrame({"id": [*range(4)] * 2, "age": [0, 0, 0, 0, *times], "state": ["alive"] * 4 + ["dead"] * 4})
    weibull = sojourn.Model(
        states=["alive", "dead"], data={"exact": ["dead"]}, transitions={"alive -> dead": "log(age)"}
    )
    values = {"alive -> dead: Intercept": np.log(shape), "alive -> dead: log(age)": shape - 1}
    wanted = -2 * (np.log(shape) + (shape - 1) * np.log(times) - times**shape).sum()
    assert sojourn.minus2loglik(weibull, data, values) == pytest.approx(wanted, abs=1e-3)


def test_a_life_table_of_ones_own(tmp_path):
    ages = {"male": [0, 2, 5], "female": [0, 3]}
    hazards = {"male": [0.1, 0.2, 0.5], "female": [0.05, 0.3]}
    lines = [f"{age},{sex},{hazard}" for sex in ages for age, hazard in zip(ages[sex], hazards[sex], strict=True)]
    (tmp_path / "table.csv").write_text("\n".join(["age,sex,hazard", *lines[::-1]]))
    table = {"file": str(tmp_path / "table.csv"), "sex": "x", "codes": {0: "female", 1: "male"}}

    def log_factor(row, time):
        sex = ["female", "male"][row.x]
        return np.log(hazards[sex][np.searchsorted(ages[sex], time) - 1])

    assert found("offset(log(life_table))", life_table=table) == pytest.approx(expected(log_factor, cuts=[2, 3, 5]))


@pytest.mark.parametrize("enrolled", [None, ["well", "ill"]])
def test_the_state_at_enrolment_counts(enrolled):
    data = DATA[DATA.groupby("id").cumcount() > 0]
    data = data[data.groupby("id").state.transform("first") != "dead"]
    data = data[(data.id > 5) | ~data.id.duplicated()]  # Some have one visit only.
    q_of = q_with(lambda row, time: 0.3 * row.x + 0.5 * (time >= 1))

    def start(row):
        there = np.array([0.8, 0.2, 0]) @ oracle.stepwise(lambda time: q_of(row, time), -1, row.t, [1])
        return there / there[:2].sum() if enrolled else there

    wanted = oracle.minus2loglik(data, STATES, q_of, sets=SETS, exact=["dead"], cuts=[1], start=start)
    values = intercepts() | {
        "well -> ill: x": 0.3,
        "well -> ill: after(1)": 0.5,
        "initial ill: Intercept": np.log(0.25),
    }
    sampled = model("x + after(1)", initial={"at": -1, "states": ["well", "ill"], "enrolled": enrolled})
    assert sojourn.minus2loglik(sampled, data, values) == pytest.approx(wanted, rel=1e-12)


@given(st.integers(0, 2**32 - 1))
def test_the_order_of_rows_and_the_kind_of_identifier_do_not_matter(seed):
    shuffled = DATA.sample(frac=1, random_state=seed).assign(id=lambda d: "p" + ((d.id * 7 + seed) % 101).astype(str))
    with pytest.warns(sojourn.SojournWarning, match="Merged 9 rows"):
        repeated = found("z", {"z": 0.3}, pd.concat([shuffled, shuffled[:9]]))
    assert repeated == pytest.approx(found("z", {"z": 0.3}), rel=1e-13)


@given(st.floats(-9, 9))
def test_the_unit_of_time_only_shifts_the_density_of_deaths(decade):
    unit, deaths = 10**decade, (DATA.state == "dead").sum()
    values = intercepts({name: rate / unit for name, rate in RATES.items()})
    scaled = sojourn.minus2loglik(model(), DATA.assign(t=DATA.t * unit), values)
    assert scaled - 2 * deaths * np.log(unit) == pytest.approx(found(), rel=1e-11)


GRADIENT_MODELS = {
    "covariates": model("z + group", {"ill -> dead": "x"}),
    "smooth": model("log(t) + x", {"well -> dead": "t"}),
    "enrolled": model(
        "after(2)", initial={"at": -2, "states": ["well", "ill"], "enrolled": ["well", "ill"], "formula": "x"}
    ),
    "misclassified": model(
        misclassification={"well as ill": "z", "ill as well": "1"}, initial={"states": ["well", "ill"]}
    ),
    "marker": model(markers={"z": {"family": "student-t", "states": {"well": "x", "ill": "t"}}}),
}


@given(st.sampled_from(sorted(GRADIENT_MODELS)), st.integers(0, 2**32 - 1), st.sampled_from([-8, -1, 4]))
def test_gradients_and_scores_match_finite_differences(name, seed, level):
    rng, visits = np.random.default_rng(seed), read_visits(GRADIENT_MODELS[name], DATA)
    likelihood = Likelihood.of(Structure.learned(GRADIENT_MODELS[name], visits), visits)
    working, direction = rng.normal(0, 0.3, (2, len(likelihood.to_working)))
    working[[0, 2]] += level  # Falling ill and recovering.
    slopes = (
        likelihood.by_subject(working + 1e-5 * direction) - likelihood.by_subject(working - 1e-5 * direction)
    ) / 2e-5
    assert likelihood.scores(working, direction[:, None])[:, 0] == pytest.approx(slopes, rel=1e-6, abs=1e-7)
    assert likelihood(working)[1] @ direction == pytest.approx(slopes.sum(), rel=1e-6, abs=1e-6)


def test_blocks_and_threads_change_nothing(monkeypatch):
    copies = pd.concat(DATA.assign(id=DATA.id + 100 * copy) for copy in range(200))
    values = []
    for threads in "13":
        monkeypatch.setenv("SOJOURN_THREADS", threads)
        values.append(found("z", {"z": 0.3}, copies))
    assert values[0] == values[1] == pytest.approx(200 * found("z", {"z": 0.3}), rel=1e-12)


def test_values_beyond_floating_point_are_an_error_and_not_a_nan():
    with pytest.raises(sojourn.InputError, match=r"Subject 0, row 1.*beyond the range"):
        found("x", {"Intercept": 900, "x": 0})


def test_exact_phases_can_be_seen_again_after_a_vague_row():
    phases = sojourn.Model(
        states=["well", "early", "late"],
        data={"time": "t", "exact": ["early", "late"]},
        codes={"state": {"ill": ["early", "late"]}},
        transitions=dict.fromkeys(["well -> early", "early -> late"], "1"),
    )
    data = rows("id,t,state \n 1,0,well \n 1,2,ill \n 1,3,ill \n 1,4, \n 1,5,ill")
    value = sojourn.minus2loglik(phases, data, intercepts({"well -> early": 0.2, "early -> late": 0.5}))
    assert value == pytest.approx(-2 * (np.log(0.2) - 0.4))


def test_a_blank_at_the_end_of_continuous_observation_is_not_survival():
    with pytest.warns(sojourn.SojournWarning, match="blank state at the end"):
        value = sojourn.minus2loglik(
            model(data={"continuous": True}), rows("id,t,state \n 1,0,well \n 1,2,well \n 1,9,"), intercepts()
        )
    assert value == pytest.approx(4 * 0.31)


@pytest.mark.parametrize(
    ("formula", "tables", "passes"),
    [
        ("x + group + z", {}, 4),  # Every visit settles the state, so even z is steady.
        ("x + group + t", {}, 4 + 4),
        ("x + group + z", {"misclassification": {"well as ill": "x"}, "initial": {"states": ["well", "ill"]}}, 4 + 7),
        ("x + group", {"initial": {"states": ["well"], "at": -1, "enrolled": ["well", "ill"]}}, 4),
    ],
)
def test_the_hessian_from_steady_terms_is_that_of_plain_differences(formula, tables, passes):
    tied = {"equal": [["well -> ill: x", "ill -> dead: x"]]}
    own = model(formula, dict.fromkeys(RATES, formula), constraints=tied, **tables)
    visits = read_visits(own, cohort(60))
    problem = Problem.of(Likelihood.of(Structure.learned(own, visits), visits))
    assert len(RATES) + len(problem.hessian_shortcut.mix) == passes
    quick, plain = problem.objective, Objective(problem.objective.function, problem.objective.reach)
    point = quick.at(np.random.default_rng(0).normal(0, 0.2, problem.size))
    wanted = (plain.hessian(point, 1) + plain.hessian(point, -1)) / 2
    assert quick.hessian(point, 1) == pytest.approx(wanted, abs=1e-6)
