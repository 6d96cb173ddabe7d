"""Hidden states: the likelihood and decoding against enumeration of every path."""

from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import expm
from scipy.special import expit, softmax

import sojourn
from sojourn._model.families import FAMILIES

from support import oracle
from support.cohorts import RATES, STATES, estimates, intercepts, model, quiet_fit, rows

Q = oracle.generator(STATES, RATES)


def enumerate_paths(own, start, matrix, evidence):
    """The probability of the rows jointly with each sequence of states at them."""
    own = list(own.itertuples())
    first = start(own[0]) * evidence(own[0])
    steps = [matrix(before, row) * evidence(row) for before, row in pairwise(own)]
    return {
        path: first[path[0]] * np.prod([step[i, j] for step, (i, j) in zip(steps, pairwise(path), strict=True)])
        for path in product(range(len(first)), repeat=len(own))
    }


def check_against_enumeration(source, data, start, matrix, evidence):
    decoded, total = sojourn.decode(source, data), 0.0
    for subject, own in data.groupby("id"):
        joint = enumerate_paths(own, start, matrix, evidence)
        likelihood, size = sum(joint.values()), len(source.states)
        total += -2 * np.log(likelihood)
        wanted = [sum(p for path, p in joint.items() if path[k] == i) for k in range(len(own)) for i in range(size)]
        found = decoded.states().set_index("subject").loc[[subject]].probability.to_numpy()
        assert found == pytest.approx(np.array(wanted) / likelihood, abs=1e-12)
        best = [source.states[state] for state in max(joint, key=joint.get)]
        assert decoded.path().set_index("subject").loc[[subject]].state.tolist() == best
    assert sojourn.minus2loglik(source, data) == pytest.approx(total, rel=1e-12)
    return decoded


def move(q, death):
    return lambda before, row: expm(q * (row[2] - before[2])) @ (q.clip(0) if row[3] == death else np.eye(len(q)))


GRADED = model(
    data={"known": "sure"},
    initial={"states": ["well", "ill"], "formula": "x"},
    misclassification={"well as ill": "x", "ill as well": "1"},
    markers={
        "score": {"family": "normal", "states": {"well": "x", "ill": "1"}},
        "falls": {"family": "poisson", "states": {"ill": "1", "well": "1"}},
    },
    values=intercepts()
    | {"initial ill: Intercept": -1, "initial ill: x": 0.5}
    | {"well as ill: Intercept": -2, "well as ill: x": 0.7, "ill as well: Intercept": -1.2}
    | {"score in well: Intercept": 10, "score in well: x": -1, "score in well: log_sd": 0.5}
    | {"score in ill: Intercept": 7, "score in ill: log_sd": 0.9}
    | {"falls in well: Intercept": -1, "falls in ill: Intercept": 0.6},
)
HISTORIES = rows("""
    id,t,state,x,sure,score,falls
    a,0,well,0,0,9.5,
    a,1,ill,1,0,,2
    a,2.5,well,2,0,8,0
    a,3,alive,0,0,6,1
    a,4.2,dead,0,0,,
    b,1,ill,1,0,,
    b,2,,1,0,11,
    b,4,well,1,1,7,3
    b,5,ill,0,0,,
    b,9,,0,0,,
    c,2,well,2,0,5,
""")


def graded_evidence(row):
    wrong = expit([-2 + 0.7 * row.x, -1.2]) * (not row.sure)
    grading = np.array([[1 - wrong[0], wrong[0], 0], [wrong[1], 1 - wrong[1], 0], [0, 0, 1]])
    recorded = STATES if pd.isna(row.state) else {"alive": STATES[:2]}.get(row.state, [row.state])
    says = grading @ np.isin(STATES, recorded)
    if not np.isnan(row.score):
        says *= [*stats.norm.pdf(row.score, [10 - row.x, 7], np.exp([0.5, 0.9])), 0]
    if not np.isnan(row.falls):
        says *= [*stats.poisson.pmf(row.falls, np.exp([-1, 0.6])), 0]
    return says


def graded_start(row):
    return np.append(softmax([0, -1 + 0.5 * row.x]), 0)


def test_misclassification_and_markers_against_enumeration():
    check_against_enumeration(GRADED, HISTORIES, graded_start, move(Q, "dead"), graded_evidence)


@pytest.mark.parametrize("shares", ["origin", "enrolled"])
def test_types_with_an_autopsy_against_enumeration(shares):
    shi = sojourn.load_model("shi2024")
    initial = shi.initial.model_dump() | {"shares": shares, "type_formula": "x"}
    typed = shi.replace(initial=initial, values=shi.values | {"type AD: x": 0.8})
    states, codes = list(typed.states), typed.codes
    q = oracle.generator(states, {name: np.exp(typed.values[f"{name}: Intercept"]) for name in typed.transitions})
    data = rows("""
        id,age,status,autopsy,x
        a,80,free,,1
        a,83,dementia,,1
        a,85,dead,,1
        b,90,free,,0
        b,93,dead,absent,0
        c,75,free,,0
        c,79,free,,0
        c,88,dead,present,0
        d,82,dementia,,1
    """)
    second, alive = np.arange(10) >= 4, np.isin(states, typed.initial.enrolled)

    def start(row):
        share = expit(np.log(0.738 / 0.262) + 0.8 * row.x)
        there = np.array([0.977, 0.023, 0, 0, 0.974, 0, 0.026, 0, 0, 0]) @ expm(q * (row.age - 75)) * alive
        if shares == "enrolled":
            there /= np.where(second, there[second].sum(), there[~second].sum())
        there *= np.where(second, share, 1 - share)
        return there / there.sum()

    def evidence(row):
        return np.isin(states, codes["status"][row.status]) * np.isin(states, codes["autopsy"].get(row.autopsy, states))

    exact = {"initial dementia I": 0.023 / 0.977, "initial dementia II": 0.026 / 0.974, "type AD": 0.738 / 0.262}
    typed = typed.replace(values=typed.values | intercepts(exact))
    decoded = check_against_enumeration(typed, data, start, move(q, "dead"), evidence)
    by_state = decoded.states().assign(AD=lambda d: d.state.isin(typed.types["AD"]) * d.probability)
    wanted = by_state.groupby(["subject", "time"]).AD.sum().groupby("subject").first()
    assert decoded.types().query("type == 'AD'").probability.tolist() == pytest.approx(wanted.tolist())
    assert wanted["c"] == pytest.approx(1)


def test_one_persons_risks_go_on_from_their_history():
    own = HISTORIES[:4]
    joint = enumerate_paths(own, graded_start, move(Q, "dead"), graded_evidence)
    now = np.array([sum(p for path, p in joint.items() if path[-1] == i) for i in range(3)]) / sum(joint.values())
    person = sojourn.predict(GRADED, history=own)
    assert person.occupancy(end=8).table().estimate.to_numpy() == pytest.approx(now @ expm(5 * Q))
    assert person.life_expectancy().table().estimate.item() == pytest.approx(
        now[:2] @ np.linalg.inv(-Q[:2, :2]).sum(axis=1)
    )
    with pytest.raises(sojourn.InputError, match="nothing follows"):
        sojourn.predict(GRADED, history=HISTORIES[:5])
    with pytest.raises(sojourn.InputError, match="3 subjects"):
        sojourn.predict(GRADED, history=HISTORIES)


DISTRIBUTIONS = {
    "normal": ([1.5, -0.3], lambda m, s: stats.norm(m, np.exp(s))),
    "log-normal": ([0.5, -0.7], lambda m, s: stats.lognorm(np.exp(s), scale=np.exp(m))),
    "student-t": ([1.5, -0.3, 1.4], lambda m, s, df: stats.t(np.exp(df), m, np.exp(s))),
    "bernoulli": ([-0.8], lambda m: stats.bernoulli(expit(m))),
    "binomial": ([-0.8], lambda m: stats.binom(12, expit(m))),
    "poisson": ([1.1], lambda m: stats.poisson(np.exp(m))),
    "negative-binomial": ([1.1, 0.8], lambda m, k: stats.nbinom(np.exp(k), expit(k - m))),
    "beta": ([-0.6, 2.2], lambda m, k: stats.beta(expit(m) * np.exp(k), expit(-m) * np.exp(k))),
    "gamma": ([0.9, 1.3], lambda m, k: stats.gamma(np.exp(k), scale=np.exp(m - k))),
}


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("last", [0, 7])
def test_each_family_is_scipys(name, last):
    family, (values, make) = FAMILIES[name], DISTRIBUTIONS[name]
    values = np.array(values) + last * (np.arange(len(values)) == len(values) - 1) * (len(values) > 1)
    trials = np.full(4000, 12.0 if name == "binomial" else 1.0)
    y = family.draw(np.random.default_rng(0), trials, *(np.full(4000, value) for value in values)).astype(float)
    y = y[np.abs(np.log(np.abs(y) + 1e-300)) < 300] if name == "log-normal" else y

    def log_density(values):
        distribution = make(*values)
        return getattr(distribution, "logpmf" if hasattr(distribution, "pmf") else "logpdf")(y)

    found, *slopes = family.density(y, trials[: len(y)], *values)
    assert found == pytest.approx(log_density(values), rel=1e-9, abs=1e-9)
    for slope, step in zip(slopes, 1e-4 * np.eye(len(values)), strict=True):
        near, far = (log_density(values + k * step) - log_density(values - k * step) for k in (1, 2))
        assert slope == pytest.approx((8 * near - far) / 12e-4, rel=1e-5, abs=1e-6)
        assert last or abs(slope.mean()) < 4 * slope.std() / np.sqrt(len(y))  # The draws are from this density.


@pytest.mark.parametrize("name", FAMILIES)
def test_each_family_is_recovered_with_no_starting_values(name):
    values, others = DISTRIBUTIONS[name][0], FAMILIES[name].others
    marker = {"family": name, "states": {"a": "1", "b": "1"}} | ({"trials": 12} if name == "binomial" else {})
    truth = intercepts({"a -> b": 0.2})
    for state, shift in (("a", 1.6), ("b", 0)):
        truth |= {f"y in {state}: {term}": value for term, value in zip(["Intercept", *others], values, strict=True)}
        truth[f"y in {state}: Intercept"] += shift
    hidden = sojourn.Model(
        states=["a", "b"], transitions={"a -> b": "1"}, initial={"states": ["a"]}, markers={"y": marker}, values=truth
    )
    data = sojourn.simulate(hidden, subjects=300, missing={"y": 0.2})
    assert data.state.isna().all()
    fit = quiet_fit(hidden, data)
    assert fit.converged
    assert ((estimates(fit) - pd.Series(truth)) / estimates(fit, "se")).abs().max(skipna=False) < 4


def test_a_simulated_graded_cohort_is_recovered():
    design = {"subjects": 1500, "covariates": {"x": [0, 1]}, "coarsen": {"alive": 0.2}, "missing": {"score": 0.3}}
    fit = quiet_fit(GRADED, sojourn.simulate(GRADED, **design))
    assert fit.converged
    assert ((estimates(fit) - pd.Series(GRADED.values)) / estimates(fit, "se")).abs().max() < 4
    assert fit.optima().starts.sum() >= 5


def long_history(first_half, second_half):
    """10,000 rows, and two types that only a marker tells apart."""
    source = sojourn.Model(
        states=["a", "a dead", "b", "b dead"],
        types={"A": ["a", "a dead"], "B": ["b", "b dead"]},
        transitions={"a -> a dead": "1", "b -> b dead": "1"},
        codes={"state": {"alive": ["a", "b"]}},
        initial={"states": ["a", "b"]},
        markers={"y": {"family": "normal", "states": {"a": "1", "b": "1"}}},
        values=intercepts({"a -> a dead": 0.2, "b -> b dead": 0.2, "type B": 1, "y in a": 1, "y in b": np.e})
        | {"y in a: log_sd": 0, "y in b: log_sd": 0},
    )
    y = np.repeat([first_half, second_half], 5000)
    by_type = [stats.norm.logpdf(y, mean).sum() - 0.2 * 9999 + np.log(0.5) for mean in (0, 1)]
    return source, pd.DataFrame({"id": 1, "age": range(10_000), "state": "alive", "y": y}), by_type


@pytest.mark.parametrize(
    "halves", [(0.0, 0.1), (0.0, 1.0002)], ids=["one type throughout", "a type comes back from 1e-1000"]
)
def test_ten_thousand_rows_do_not_underflow(halves):
    source, data, by_type = long_history(*halves)
    assert sojourn.minus2loglik(source, data) == pytest.approx(-2 * np.logaddexp(*by_type), rel=1e-11)
    assert sojourn.decode(source, data).types().probability.tolist() == pytest.approx(softmax(by_type), abs=1e-6)


@pytest.mark.parametrize(
    ("family", "value", "words"),
    [
        ("poisson", 1.5, "whole number"),
        ("gamma", 0, "above 0"),
        ("beta", 1, "strictly between"),
        ("bernoulli", 2, "0 or 1"),
    ],
)
def test_a_marker_outside_its_range_is_named(family, value, words):
    marked = model(markers={"y": {"family": family, "states": {"well": "1", "ill": "1"}}})
    with pytest.raises(
        sojourn.InputError, match=f'Subject p7, row 2: the {family} marker "y" must be .*{words}.*{value}'
    ):
        sojourn.fit(marked, rows(f"id,t,state,y \n p7,0,well, \n p7,1,alive,{value}"))


def test_the_first_impossible_row_is_named_with_the_reason():
    data = rows("id,age,status,autopsy \n n1,80,dementia, \n n1,81,, \n n1,82,free, \n n1,83,free,")
    with pytest.raises(sojourn.InputError, match=r"Subject n1, row 3: .*impossible.*no transitions lead that way"):
        sojourn.fit("shi2024", data)
    with pytest.raises(sojourn.InputError, match=r'Subject n1, row 2: .*contradict.*"autopsy" is "present"'):
        sojourn.fit("shi2024", rows("id,age,status,autopsy \n n1,80,free, \n n1,81,free,present"))


def test_a_first_row_that_may_be_wrong_asks_for_an_initial_table():
    with pytest.raises(sojourn.InputError, match=r'\[initial\].*"known"'):
        sojourn.fit(model(misclassification={"well as ill": "1"}), rows("id,t,state \n 1,0,ill \n 1,1,well"))


def test_prevalence_and_incidence_by_type_are_appendix_d():
    shi = sojourn.load_model("shi2024")
    q = oracle.generator(list(shi.states), {name: np.exp(shi.values[f"{name}: Intercept"]) for name in shi.transitions})
    p, prediction = expm(15 * q), sojourn.predict(shi)
    there = np.array([0.262 * 0.977, 0.262 * 0.023, 0, 0, 0.738 * 0.974, 0, 0.738 * 0.026, 0, 0, 0]) @ p
    living = there[[0, 1, 4, 5, 6]].sum()
    for states, wanted in (("dementia I", there[1]), ("dementia II", there[6]), ("dementia", there[1] + there[6])):
        assert prediction.prevalence(end=90, states=states).table().estimate.item() == pytest.approx(wanted / living)
    by_type = p[0, 1] + p[0, 3], p[4, 6] + p[4, 9]
    assert prediction.risk("dementia II", end=90, from_state="free II").table().estimate.item() == pytest.approx(
        by_type[1]
    )
    all_cause = np.average(by_type, weights=[0.262 * 0.977, 0.738 * 0.974])
    assert prediction.risk("dementia", end=90).table().estimate.item() == pytest.approx(all_cause)


def test_the_decode_command(command, tmp_path):
    data = sojourn.simulate("shi2024", subjects=12)[::-1]
    data.to_csv(tmp_path / "data.csv", index=False)
    found = command("decode", "shi2024", tmp_path / "data.csv", "types", "--json").json
    assert [row["subject"] for row in found[::2]] == data.id.unique().tolist()
    assert command("decode", "shi2024", tmp_path / "data.csv", "--out", tmp_path / "path.csv").out == ""
    assert len(pd.read_csv(tmp_path / "path.csv")) == len(data)


def test_a_measurement_that_is_repeated_at_one_time_counts_once():
    once = HISTORIES[:3]
    with pytest.warns(sojourn.SojournWarning, match="Merged 1 row"):
        assert sojourn.minus2loglik(GRADED, pd.concat([once, once[2:].assign(falls=np.nan)])) == sojourn.minus2loglik(
            GRADED, once
        )


def test_a_profile_takes_the_place_of_a_covariate_throughout_a_history():
    changed, rewritten = (
        sojourn.predict(GRADED, {"x": 3}, history=HISTORIES[:3].drop(columns="x")),
        HISTORIES[:3].assign(x=3),
    )
    assert repr(changed.occupancy(end=3)) == repr(sojourn.predict(GRADED, history=rewritten).occupancy(end=3))
