"""Fits with a frailty: the reference, the boundary, units in place of subjects, and what is refused."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import sojourn

from support.cohorts import STATES, estimates, lifetimes, model, quiet_fit, survival
from support.frailty import ENROLLED, cohort, frail_model
from support.reference import FOLDER, needs_reference

LOG_SD = "frailty: log_sd"
CENTRES = cohort(16, 8, visits=3, rates={"well -> dead": 0.25}).replace({"well": "alive"}).eval("x = id // 16 % 2")
BY_CENTRE = {"frailty": {"by": "centre"}}


@pytest.fixture(scope="module")
def shared():
    return quiet_fit(survival("x", **BY_CENTRE), CENTRES, intervals="wald")


@needs_reference
def test_bos_agrees_with_a_poisson_mixed_model():
    folder = FOLDER / "peers" / "frailty-bos"
    expected = json.loads((folder / "expected.json").read_text())
    sd, moves = expected["parameters"].pop("frailty sd"), expected["parameters"]
    tables = {"data": {"time": "months", "continuous": True}, "time": {"unit": "months"}, "frailty": {}}
    bos = sojourn.Model(states=list("12345"), transitions=dict.fromkeys(moves, "1"), **tables)
    fit = quiet_fit(bos, folder / "data.csv")
    assert fit.minus2loglik == pytest.approx(expected["minus2loglik"], abs=1e-5)
    for column, of_sd in (("estimate", np.log(sd["estimate"])), ("se", sd["se"] / sd["estimate"])):
        assert estimates(fit, column).tolist() == pytest.approx([own[column] for own in moves.values()] + [of_sd], 1e-3)
    assert "hard to tell" in repr(fit)


def test_the_test_of_a_frailty_mixes_two_chi_squareds(shared):
    alone, with_x = (sojourn.likelihood_ratio_test(quiet_fit(survival(own), CENTRES), shared) for own in "x1")
    assert alone.p == pytest.approx(chi2.sf(alone.statistic, 1) / 2)
    assert with_x.p == pytest.approx(chi2.sf(with_x.statistic, [1, 2]).mean())
    assert np.isnan(estimates(shared, "p")[LOG_SD])
    with pytest.raises(sojourn.InputError, match="use a likelihood-ratio test"):
        sojourn.wald_test(shared, LOG_SD)
    own = quiet_fit(survival(frailty={}, constraints={"fixed": {LOG_SD: -1}}), CENTRES, intervals="wald")
    with pytest.raises(sojourn.InputError, match=r"differ in their \[frailty\]"):
        sojourn.likelihood_ratio_test(own, shared)


def test_an_sd_of_zero_gets_an_upper_limit():
    frame = lifetimes(40)[1]  # They vary less than exponential times do.
    fit, markov = quiet_fit(survival(frailty={}), frame), quiet_fit(survival(), frame)
    assert fit.converged
    assert fit.minus2loglik == pytest.approx(markov.minus2loglik, abs=1e-5)
    assert sojourn.likelihood_ratio_test(markov, fit).p == 1
    assert estimates(fit, "lower")[LOG_SD] == -np.inf
    at_limit = survival(frailty={}, constraints={"fixed": {LOG_SD: estimates(fit, "upper")[LOG_SD]}})
    assert quiet_fit(at_limit, frame, intervals="wald").minus2loglik - fit.minus2loglik == pytest.approx(3.84, abs=0.05)


def test_the_sandwich_and_influence_take_whole_units(shared):
    best, names = estimates(shared), list(dict.fromkeys(CENTRES.centre))
    step = 1e-5 * np.eye(len(best))

    def by_centre(values):
        chances = []
        for name in names:
            ends = CENTRES[CENTRES.centre == name].groupby("id").last()
            z = np.linspace(-8, 8, 161)
            log_rate = values[0] + values[1] * ends.x.to_numpy() + np.exp(values[2]) * z[:, None]
            chances.append(np.exp(log_rate @ (ends.state == "dead") - np.exp(log_rate) @ ends.t - z**2 / 2).sum())
        return np.log(chances)

    scores = np.array([by_centre(best.to_numpy() + own) - by_centre(best.to_numpy() - own) for own in step]).T / 2e-5
    changes = -scores @ shared.covariance().to_numpy()
    robust = quiet_fit(survival("x", **BY_CENTRE), CENTRES, robust=True, intervals="wald")
    assert robust.covariance().to_numpy() == pytest.approx(changes.T @ changes * 16 / 15, rel=1e-3)
    found = sojourn.influence(shared, CENTRES).set_index("unit").influence[names]
    assert found.tolist() == pytest.approx(-(scores * changes).sum(axis=1), rel=1e-3)


def test_the_bootstrap_draws_whole_units():
    assert 'bootstrap over 16 clusters of "centre"' in repr(quiet_fit(survival(**BY_CENTRE), CENTRES, bootstrap=2))


def test_the_checks_of_fit_run_on_units(shared):
    found = sojourn.assess(shared, CENTRES, 5, progress=False)
    assert len(found.misfit)
    assert np.isfinite(found.transitions.z).all()
    few = CENTRES[CENTRES.id % 16 < 10]
    untested = sojourn.assess(quiet_fit(shared.model, few, intervals="wald"), few, 2, progress=False)
    assert np.isnan(untested.p)
    assert "needs 12 or more" in repr(untested)


def test_an_empty_table_survives_a_file(tmp_path):
    path = tmp_path / "model.toml"
    path.write_text('states = ["a", "b"]\n[transitions]\n"a -> b" = "1"\n[frailty]\n')
    assert sojourn.load_model(path).replace(description="Again").frailty.by == "subject"


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"formula": "log(stay())", "frailty": {}}, r"cannot go with stay\(\)"),
        ({"formula": "centre", **BY_CENTRE}, "two roles"),
        ({"data": {"weight": "w"}, **BY_CENTRE}, 'cannot go with a "weight"'),
        ({"frailty": {"transitions": ["dead -> ill"]}}, "no transition"),
        ({"frailty": {"selected": False}, "initial": ENROLLED}, '"selected" in'),
    ],
)
def test_models_that_are_refused(tables, message):
    with pytest.raises(sojourn.InputError, match=message):
        model(**tables)


def test_data_and_questions_that_are_refused(shared):
    moved = CENTRES.assign(centre=CENTRES.centre.where(CENTRES.index != 1, "elsewhere"))
    spells = pd.DataFrame({"id": ["a", "a", "a (spell 2)", "a (spell 2)"], "t": range(4), "state": "alive"})
    for own, frame, message in [
        (shared.model, moved, 'a subject has one "centre"'),
        (survival(data={"cluster": "x"}, **BY_CENTRE), CENTRES, "must lie in one cluster"),
        (survival(frailty={}), spells, "spells"),
    ]:
        with pytest.raises(sojourn.InputError, match=message):
            quiet_fit(own, frame, intervals="wald")
    with pytest.raises(sojourn.InputError, match=r"Validation cannot yet .*\[frailty\]"):
        sojourn.validate(shared, CENTRES, endpoint="dead", horizon=2)
    with pytest.raises(sojourn.InputError, match="the limit is 10"):
        sojourn.predict(frail_model(11)).occupancy(start=0, end=1, from_state=STATES[0])
    with pytest.raises(sojourn.InputError, match="the limit is 10"):
        sojourn.minus2loglik(frail_model(11), cohort(3))


def test_large_units_that_are_taken_to_be_selected_are_doubted():
    frame = cohort(3, 12, entry=(1, 2), selected=False)
    doubts = " ".join(sojourn.check(model(initial=ENROLLED, **BY_CENTRE), frame).doubts)
    assert "selected = false" in doubts
    assert "only 3 of them" in doubts


def test_other_units_under_one_name_are_another_frailty(shared):
    merged = quiet_fit(survival(**BY_CENTRE), CENTRES.assign(centre=CENTRES["id"] % 11), intervals="wald")
    assert 'in 11 units of "centre"' in repr(merged)
    with pytest.raises(sojourn.InputError, match="neither contains the other"):
        sojourn.likelihood_ratio_test(merged, shared)


def test_a_unit_that_is_spelt_in_two_ways_is_doubted():
    spelt = CENTRES.assign(centre=[f"{'k' if own % 2 else 'K'}{own // 16}" for own in CENTRES["id"]])
    assert any("spelt like another" in own for own in sojourn.check(survival(**BY_CENTRE), spelt).doubts)
