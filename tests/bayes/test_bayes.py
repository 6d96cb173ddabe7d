"""Priors and posteriors, against SciPy's distributions and numerical integration."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import approx_fprime
from scipy.special import expit, softmax

import sojourn
from sojourn._bayes.branches import Branches
from sojourn._bayes.importance import pareto_k
from sojourn._bayes.joint_prior import JointPrior
from sojourn._bayes.nuts import bayes_module
from sojourn._bayes.posterior import _on_grid_for, find_mode
from sojourn._data.read_visits import read_visits
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.structure import Structure
from sojourn._optimise.maximise import problem_for
from sojourn._progress import silent

from support import steep
from support.cohorts import cohort, estimates, intercepts, model, rows
from support.reference import case, needs_reference

pytestmark = pytest.mark.filterwarnings("ignore:.*(effective size|chains disagree|diverged):sojourn.SojournWarning")
DATA = cohort(80)
QUICK = {"draws": 300, "tune": 150, "chains": 2, "progress": False}


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    monkeypatch.setenv("SOJOURN_THREADS", "1")


def joint_prior(source, data=DATA):
    visits = read_visits(source, data)
    structure = Structure.learned(source, visits)
    return JointPrior.of(Likelihood.of(structure, visits)), structure.names


def marginal(prior, name="well -> ill: x"):
    """(A grid, the normalised density on it), with every other parameter at 0."""
    density, names = joint_prior(model("x", priors={name: prior, "well -> ill: Intercept": {"mean": 0, "sd": 1}}))
    grid = np.sinh(np.linspace(-5, 5, 6001))
    values = np.exp([density(x * (np.array(names) == name))[0] for x in grid])
    return grid, values / np.trapezoid(values, grid)


def test_normal_and_student_priors_are_scipys():
    grid, found = marginal({"distribution": "normal", "mean": 0.3, "sd": 2})
    assert found == pytest.approx(stats.norm.pdf(grid, 0.3, 2), rel=1e-5)
    grid, found = marginal({"distribution": "student-t", "mean": -1, "scale": 0.5, "df": 5})
    assert found == pytest.approx(stats.t.pdf(grid, 5, -1, 0.5), rel=1e-5)


@pytest.mark.parametrize("points", [(0.5, 1, 2), (1.1, 1.5, 6), (0.01, 0.2, 0.4)])
def test_a_median_and_a_range_are_met_exactly(points):
    grid, found = marginal({"median": points[1], "range": [points[0], points[2]]})
    below = cumulative_trapezoid(found, grid, initial=0)
    assert np.interp(np.log(points), grid, below) == pytest.approx([0.025, 0.5, 0.975], abs=2e-4)


THREE = sojourn.Model(
    states=["a", "b", "c"], transitions={"a -> b": "1", "b -> c": "1"}, initial={"states": ["a", "b", "c"]}
)
THREE_DATA = rows("id,age,state \n 1,0,a \n 1,1,b \n 2,0,b \n 2,2,c")


def shares_under(priors):
    """The three starting shares on a grid of their two log-odds, and the prior weight of each point."""
    density, _ = joint_prior(
        THREE.replace(priors={f"initial {k}: Intercept": v for k, v in priors.items()}), THREE_DATA
    )
    grid = np.array([(b, c) for b in np.arange(-16, 16, 0.4) for c in np.arange(-16, 16, 0.4)])
    weight = softmax([density(np.array([0, 0, *point]))[0] for point in grid])
    return softmax(np.insert(grid, 0, 0, axis=1), axis=1), weight


@pytest.mark.parametrize("alpha", [(1, 1, 1), (2, 5, 1.5)])
def test_uniform_and_dirichlet_priors_have_the_right_jacobian(alpha):
    priors = {
        state: "uniform"
        if max(alpha) == 1
        else {"distribution": "dirichlet", "concentration": own, "reference": alpha[0]}
        for state, own in zip("bc", alpha[1:], strict=True)
    }
    shares, weight = shares_under(priors)
    assert weight @ shares == pytest.approx(stats.dirichlet(alpha).mean(), abs=1e-5)
    assert weight @ (shares - weight @ shares) ** 2 == pytest.approx(stats.dirichlet(alpha).var(), abs=1e-5)


def test_a_range_for_one_share_of_three_is_that_of_the_share_itself():
    low, median, high = expit(-1 + stats.norm.ppf([0.025, 0.5, 0.975]) * 0.7)
    shares, weight = shares_under({"b": "uniform", "c": {"median": median, "range": [low, high]}})
    logit = np.log(shares[:, 2] / (1 - shares[:, 2]))
    assert [weight @ logit, weight @ (logit + 1) ** 2] == pytest.approx([-1, 0.49], abs=1e-4)
    assert weight @ (shares[:, 1] / shares[:, :2].sum(axis=1)) ** 2 == pytest.approx(1 / 3, abs=1e-4)


def test_the_gradient_of_every_kind_of_prior():
    priors = {
        "well -> ill: x": {"median": 1.5, "range": [1.1, 5]},
        "ill -> dead: Intercept": {"mean": -1, "scale": 2, "df": 3},
        "well as ill: Intercept": {"median": 0.05, "range": [0.005, 0.15]},
        "initial ill: Intercept": {"distribution": "dirichlet", "concentration": 2, "reference": 6},
        "z in well: Intercept": {"median": 0, "range": [-1, 3]},
    }
    tables = {
        "misclassification": {"well as ill": "1"},
        "initial": {"states": ["well", "ill"]},
        "markers": {"z": {"family": "normal", "states": {"well": "1", "ill": "0 + group"}}},
    }
    density, names = joint_prior(model("x + group + rcs(t, 2, 4, 6)", priors=priors, **tables))
    point = np.random.default_rng(0).normal(size=len(names))
    slopes = [(density(point + step)[0] - density(point - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(names))]
    assert density(point)[1] == pytest.approx(slopes, abs=1e-5)
    assert list(density.descriptions) == names


def test_default_priors_are_free_of_units_and_printed():
    plain = sojourn.sample(model("z + x"), DATA, approximate=True)
    scaled = sojourn.sample(model("z + x"), DATA.assign(t=DATA.t * 86400, z=1e3 * DATA.z + 5e4), approximate=True)
    assert estimates(scaled)["well -> ill: z"] * 1e3 == pytest.approx(estimates(plain)["well -> ill: z"], abs=1e-6)
    assert estimates(scaled)["ill -> dead: Intercept"] + np.log(86400) == pytest.approx(
        estimates(plain)["ill -> dead: Intercept"]
    )
    assert all(text in repr(plain) for text in plain.priors().prior)


@pytest.mark.parametrize(
    ("name", "prior", "words"),
    [
        ("well -> ill: X", {"mean": 0, "sd": 1}, 'Did you mean "well -> ill: x"'),
        ("well -> ill: x", {"mean": 0, "sd": 0}, '"well -> ill: x".*"sd" must be above 0'),
        ("well -> ill: x", {"mean": 0, "sd": -1}, '"well -> ill: x".*"sd" must be above 0'),
        ("well -> ill: x", {"distribution": "normal", "mean": 0}, 'takes "mean", "sd"'),
        ("well -> ill: x", {"distribution": "gamma"}, "well -> ill: x"),
        ("well -> ill: x", {"median": 3, "range": [1, 2]}, "inside the range"),
        ("well -> ill: x", {"median": 1, "range": [0, 2]}, '"well -> ill: x".*above 0'),
        ("well -> ill: x", {"median": 1, "range": [0.99, 20]}, "one side"),
        ("well -> ill: x", "uniform", 'for a probability, which "well -> ill: x" is not'),
        ("ill -> well: Intercept", {"mean": 0, "sd": 1}, "fixes"),
    ],
)
def test_a_bad_prior_is_refused_by_name(name, prior, words):
    with pytest.raises(sojourn.InputError, match=words):
        sojourn.sample(model("x", priors={name: prior}, constraints={"fixed": {"ill -> well: Intercept": -2}}), DATA)


@pytest.mark.parametrize(
    ("returns", "prior", "density"),
    [
        pytest.param(2, {"mean": 0, "scale": 0.7, "df": 6}, stats.t(6, 0, 0.7), id="plain"),
        pytest.param(0, {"mean": 0, "sd": 20}, stats.norm(0, 20), id="plateau", marks=pytest.mark.slow),
    ],
)
def test_a_two_state_posterior_agrees_with_numerical_integration(returns, prior, density):
    priors = {"a -> b: Intercept": {"mean": -1, "sd": 1}, "b -> a: Intercept": prior}
    two = sojourn.Model(states=["a", "b"], transitions={"a -> b": "1", "b -> a": "1"}, priors=priors)
    counts = {("a", "a"): 9, ("a", "b"): 3, ("b", "a"): returns, ("b", "b"): 3}
    pairs = [pair for pair, times in counts.items() for _ in range(times)]
    data = pd.DataFrame(
        [(n, t, pair[t]) for n, pair in enumerate(pairs) for t in (0, 1)], columns=["id", "age", "state"]
    )
    x, y = np.meshgrid(np.linspace(-9, 9, 301), np.linspace(-100, 9, 4001))
    ab, ba = (np.exp(own) / (np.exp(x) + np.exp(y)) * -np.expm1(-np.exp(x) - np.exp(y)) for own in (x, y))
    weight = (1 - ab) ** 9 * ab**3 * ba**returns * (1 - ba) ** 3 * stats.norm.pdf(x, -1, 1) * density.pdf(y)
    weight /= weight.sum()
    table = sojourn.sample(two, data, draws=1000, tune=300, chains=2, target_accept=0.95, progress=False).parameters()
    for row, own in zip(table.itertuples(), (x, y), strict=True):
        mean = (weight * own).sum()
        assert row.estimate == pytest.approx(mean, abs=4 * row.se / np.sqrt(row.ess))
        assert row.se == pytest.approx(np.sqrt((weight * (own - mean) ** 2).sum()), rel=4 / np.sqrt(row.ess_tail))
        assert weight[own < row.upper].sum() == pytest.approx(0.975, abs=4 * np.sqrt(0.025 / row.ess_tail))


@needs_reference
@pytest.mark.slow
def test_default_priors_leave_psor_near_maximum_likelihood(command):
    source, data, expected = case("psor-constrained")
    found = command("sample", source, data, "--seed", 1, "--json").json
    assert (found["converged"], found["undetermined"], found["divergences"]) == (True, [], 0)
    for name, theirs in expected["parameters"].items():
        ours = found["parameters"][name]
        assert ours["estimate"] == pytest.approx(theirs["estimate"], abs=0.3 * theirs["se"])
        assert ours["r_hat"] < 1.01
        assert ours["ess"] > 400


@pytest.fixture(scope="module")
def posterior():
    return sojourn.sample(model("x", constraints={"fixed": {"ill -> well: Intercept": -2}}), DATA, seed=3, **QUICK)


def test_a_plateau_gets_a_stretched_axis_with_the_right_jacobian():
    wide = model(priors={"ill -> well: Intercept": {"mean": 0, "sd": 30}})
    data = cohort().loc[lambda d: ~((d.state == "well") & (d.state == "ill").groupby(d.id).cummax())]
    visits = read_visits(wide, data)
    found, _ = find_mode(problem_for(Structure.learned(wide, visits), visits, silent), 0, False)
    mapping = Branches.of(found.problem, found.optimum).maps[-1]
    assert (mapping.stretch > 0).tolist() == [False, False, True, False]
    assert mapping.side[2] == -1

    def density(standard):  # Of a standard normal point.
        return mapping.pull_back(standard, -(mapping.point(standard) ** 2).sum() / 2, -mapping.point(standard))

    def by_differences(standard):
        return (
            -(mapping.point(standard) ** 2).sum() / 2
            + np.linalg.slogdet(approx_fprime(standard, mapping.point, 1e-7))[1]
        )

    here, there = np.array([0.3, -1, -1.2, 0.5]), np.array([0, 1, 0.7, 2])
    assert density(here)[0] - density(there)[0] == pytest.approx(by_differences(here) - by_differences(there), abs=1e-4)
    assert density(here)[1] == pytest.approx(approx_fprime(here, lambda own: density(own)[0]), abs=1e-4)


def test_a_seed_gives_the_same_draws_in_any_number_of_processes(posterior):
    assert sojourn.sample(posterior.model, DATA, seed=3, **QUICK).to_dict() == posterior.to_dict()


def test_a_posterior_is_a_fit(posterior, tmp_path, command):
    posterior.save(tmp_path / "fit.json")
    loaded = sojourn.load(tmp_path / "fit.json")
    assert (loaded.to_dict(), repr(loaded)) == (posterior.to_dict(), repr(posterior))
    draws = sojourn.to_arviz(loaded).posterior["ill -> dead: Intercept"].to_numpy().ravel()
    rate = command("predict", tmp_path / "fit.json", "rates", "--at", 1, "--set", "x=0", "--json").json[-1]
    assert [rate["lower"], rate["estimate"], rate["upper"]] == pytest.approx(
        np.quantile(np.exp(draws), [0.025, 0.5, 0.975])
    )
    assert loaded.to_dict()["parameters"]["ill -> well: Intercept"] == {
        "estimate": -2, "se": 0, "lower": -2, "upper": -2, "r_hat": None, "ess": None, "ess_tail": None,
    }  # fmt: skip
    with pytest.raises(sojourn.InputError, match="needs a maximum-likelihood fit"):
        sojourn.wald_test(loaded, "x")


def test_leave_one_subject_out_works(posterior):
    exported = sojourn.to_arviz(posterior, DATA)
    at = {name: own[0, 0].item() for name, own in exported.posterior.items()}
    first = exported.log_likelihood["history"].sel(subject="7")[0, 0].item()
    assert -2 * first == pytest.approx(sojourn.minus2loglik(posterior.model, DATA[DATA.id == 7], at))
    loo = bayes_module("arviz").loo(exported)
    assert -2 * (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(
        sojourn.fit(posterior.model, DATA).aic, abs=3
    )


def test_bad_chains_bring_a_plain_warning():
    with pytest.warns(sojourn.SojournWarning, match="effective size is below 400"):
        sojourn.sample(model(), DATA, draws=20, tune=20, chains=2)
    with pytest.warns(sojourn.SojournWarning, match="diverged"):
        sojourn.sample(model(), DATA, draws=50, tune=50, chains=2, target_accept=0.01)


def test_the_approximation_is_a_remedy_and_knows_when_it_is_poor():
    remedy = sojourn.sample(model("x + twin"), DATA.assign(twin=DATA.x), approximate=True)
    assert (remedy.converged, remedy.undetermined) == (True, [])
    assert "add little to the prior" in remedy.notes[0]
    good = sojourn.sample(model(), cohort(600), approximate=True)
    assert good.to_dict()["pareto_k"] < 0.7
    assert estimates(good, "se").to_numpy() == pytest.approx(
        estimates(sojourn.fit(model(), cohort(600)), "se"), rel=0.02
    )
    # With no recovery seen, the posterior of its rate is a cliff on one side and the prior's long tail on the other.
    heavy = {"ill -> well: Intercept": {"mean": -3, "scale": 1, "df": 0.5}}
    with pytest.warns(sojourn.SojournWarning, match="approximation is poor"):
        sojourn.sample(model(priors=heavy), rows("id,t,state \n 1,0,well \n 1,1,ill \n 1,2,dead"), approximate=True)


@pytest.mark.parametrize("spread", [0.3, 1, 3])
def test_pareto_k_is_arvizs(spread):
    log_weights = np.random.default_rng(0).normal(0, spread, 1000)
    if not hasattr(arviz := bayes_module("arviz"), "psislw"):
        pytest.skip("ArviZ 1 has no psislw for plain arrays")
    assert pareto_k(log_weights) == pytest.approx(arviz.psislw(log_weights)[1], abs=1e-6)


def test_without_the_extra_the_command_says_what_to_install(command, monkeypatch):
    monkeypatch.setattr("sojourn._bayes.nuts.find_spec", lambda name: None)
    result = command("sample", *sojourn.example())
    assert (result.status, 'pip install "sojourn[bayes]"' in result.err) == (2, True)


def test_the_prior_alone_and_its_predictive():
    priors = {name: {"mean": value, "sd": 0.5} for name, value in intercepts().items()}
    prior = sojourn.sample(model(priors=priors), DATA, prior_only=True, **QUICK)
    assert estimates(prior).to_numpy() == pytest.approx(list(intercepts().values()), abs=0.1)
    assert estimates(prior, "se").to_numpy() == pytest.approx(0.5, rel=0.2)
    assert "THE PRIOR ALONE" in repr(prior)
    deaths = sojourn.predictive(prior, DATA, 30).groupby("replicate").state.agg(lambda s: (s == "dead").sum())
    assert deaths.std() > 1.5 * np.sqrt(80 / 4)  # Wider than chance alone could make it.


def test_predictive_cohorts_look_like_the_data():
    data = cohort(500, vague=0.2)
    copies = sojourn.predictive(sojourn.fit(model("x"), data), data.assign(id=data.id.astype(str)), 30)
    firsts = copies.groupby(["replicate", "id"]).first()
    assert (firsts.t == firsts.index.get_level_values("id").map(data.groupby(data.id.astype(str)).t.first())).all()
    counts = copies.groupby("replicate").state.value_counts().unstack()
    assert ((counts.mean() - data.state.value_counts()) / counts.std()).abs().max() < 1.5


@pytest.mark.parametrize("name", ["shi2024", "jack2016"])
def test_predictive_cohorts_of_hidden_models_are_recorded_like_the_data(name):
    data = sojourn.simulate(name, subjects=1500)
    copies = sojourn.predictive(name, data, 4)
    for column in sojourn.load_model(name).codes:
        found, wanted = copies[column].value_counts() / 4, data[column].value_counts()
        assert ((found - wanted).abs() / np.sqrt(wanted) < 8).all()
    assert np.isfinite(sojourn.minus2loglik(name, copies[copies.replicate == 0]))


def test_the_grid_is_refined_for_steep_rates_in_a_posteriors_tail():
    priors = {"a -> b: Intercept": {"mean": 0, "sd": 15}, "a -> b: I(age - 75)": {"mean": 0, "sd": 1.5}}
    wide = steep.MODEL.replace(priors=priors)
    visits = read_visits(wide, steep.DATA)
    problem = find_mode(problem_for(Structure.learned(wide, visits), visits, silent), 0, False)[0].problem
    tail = np.array([-20.0, 2.0])
    exact = steep.log_likelihood(*tail)
    finer = _on_grid_for(problem, problem.point_of(tail)[None])
    at_mode, refined = (own.likelihood(own.likelihood.to_working @ tail)[0] for own in (problem, finer))
    assert abs(at_mode - exact) > 0.1
    assert refined == pytest.approx(exact, abs=0.002)
