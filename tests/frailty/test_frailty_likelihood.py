"""The likelihood with a frailty, against brute force; its gradient and scores, against differences."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.stats import norm

import sojourn
from sojourn._data.read_visits import read_visits
from sojourn._kinds.continuous.frailty.quadrature import drawn, integrate
from sojourn._likelihood import block
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.value import likelihood_at

from support import frailty as plain
from support.cohorts import RATES, STATES, intercepts, survival
from support.frailty import ENROLLED, NORMAL, cohort, frail_model

FAMILIES = cohort(4, 2, entry=(1, 5), visits=3)
WELL = np.eye(3)[0]


def check(model, frame, expected):
    """The value, and then the gradient and each unit's score along a random direction."""
    visits = read_visits(model, frame)
    structure = Structure.learned(model, visits)
    likelihood, working, value = likelihood_at(structure, visits, structure.ties.complete(model.values, "[values]"))
    assert value == pytest.approx(expected, abs=2e-4 if likelihood.timeline.mode == "smooth" else 2e-6)
    direction = likelihood.to_working @ np.random.default_rng(0).normal(size=len(structure.names))
    slopes = np.subtract(*(likelihood.by_subject(working + step * direction) for step in (1e-5, -1e-5))) / 2e-5
    total, gradient = likelihood(working)
    assert -2 * total == pytest.approx(value, abs=1e-9)
    assert gradient @ direction == pytest.approx(slopes @ likelihood.weight, abs=1e-5)
    scores = likelihood.scores(working, direction[:, None])[:, 0]
    assert np.bincount(likelihood.unit, scores) == pytest.approx(np.bincount(likelihood.unit, slopes), abs=1e-5)
    return likelihood, working


def chance(q, start):
    return lambda rows: plain.forward(rows, start(rows.t.iloc[0]), plain.constant(q), lambda _: q).sum(axis=1)


@pytest.mark.parametrize(("by", "frail"), [("id", list(RATES)), ("centre", ["well -> ill", "ill -> dead"])])
def test_given_the_first_state(by, frail):
    expected = plain.minus2loglik(FAMILIES, by, chance(plain.generators(0.8, frail), lambda _: np.ones(3)))
    check(frail_model(frailty={"by": by, "transitions": frail}), FAMILIES, expected)


@pytest.mark.parametrize(("by", "selected"), [("id", None), ("centre", None), ("centre", False)])
def test_delayed_entry(by, selected):
    q = plain.generators(0.8)
    joint = chance(q, lambda time: expm(q * time)[:, 0])

    def alive(rows):
        return expm(q * rows.t.iloc[0])[:, 0, :2].sum(axis=1)

    parts = (joint, alive) if selected is None else (lambda rows: joint(rows) / alive(rows).clip(1e-300),)
    model = frail_model(frailty={"by": by, "selected": selected}, initial=ENROLLED)
    likelihood, working = check(model, FAMILIES, plain.minus2loglik(FAMILIES, by, *parts))
    # What the test of fit takes row by row adds up to each subject's score for the intercepts.
    by_subject = np.zeros((8, 4))
    for own in likelihood.slopes_by_row(likelihood.visits, working, np.array([2.5]), np.random.default_rng(0)):
        if own.predictor is likelihood.structure.rates:
            np.add.at(by_subject, likelihood.visits.subject_number[own.row], own.values)
    assert by_subject == pytest.approx(likelihood.scores(working, likelihood.to_working[:, :4]), abs=1e-7)


@pytest.mark.parametrize(("by", "shares"), [("id", "enrolled"), ("centre", "enrolled"), ("centre", "origin")])
def test_delayed_entry_with_types(by, shares):
    states = [f"{state} {kind}" for kind in "ab" for state in STATES]
    rates = {
        name.replace(" ->", f" {kind} ->") + f" {kind}": rate * factor
        for kind, factor in (("a", 1), ("b", 3))
        for name, rate in RATES.items()
    }
    q, living = plain.generators(0.5, rates, rates, states), np.array([1, 1, 0, 1, 1, 0])

    def at_entry(time):
        by_type = expm(q * time)[:, [0, 3]] * living
        mix = np.array([0.6, 0.4]) / (NORMAL @ by_type.sum(axis=2) if shares == "enrolled" else 1)
        return mix @ by_type

    def joint(rows):
        return plain.forward(rows, at_entry(rows.t.iloc[0]), plain.constant(q), lambda _: q, states=states).sum(axis=1)

    model = sojourn.Model(
        states=states,
        data={"time": "t", "exact": states[2::3]},
        codes={"state": {state: states[own::3] for own, state in enumerate(STATES)}},
        types={"a": states[:3], "b": states[3:]},
        initial={"states": states[::3], "at": 0, "enrolled": states[:2] + states[3:5], "shares": shares},
        transitions=dict.fromkeys(rates, "1"),
        frailty={"by": by},
        values=intercepts(rates) | {"type b: Intercept": np.log(0.4 / 0.6), "frailty: log_sd": np.log(0.5)},
    )
    check(model, FAMILIES, plain.minus2loglik(FAMILIES, by, joint, lambda rows: at_entry(rows.t.iloc[0]).sum(axis=1)))
    if by == "id":  # Predictions, for the enrolled and for one of them, mean the same by the shares.
        history = FAMILIES[FAMILIES.id == FAMILIES.id[FAMILIES.state == "ill"].iloc[0]].query("state != 'dead'")
        known = plain.forward(history, at_entry(history.t.iloc[0]), plain.constant(q), None, states=states)
        for options, start, chances in ({}, 3, at_entry(3)), ({"history": history}, history.t.iloc[-1], known):
            found = plain.without_draws(model, **options).occupancy(start=start, end=start + 2)
            expected = np.einsum("z,zi,zij->j", NORMAL, chances, expm(2 * q))
            assert plain.values_of(found) == pytest.approx(expected / expected.sum(), abs=1e-7)


def test_smooth_rates_misclassification_and_a_marker():
    frame = FAMILIES.query("id < 4").assign(score=lambda own: np.where(own.state == "dead", np.nan, np.sin(own.t)))
    q, onset = plain.generators(0.4), plain.generators(0.4, ["well -> ill"], {"well -> ill": 0.25})

    def q_at(time):
        return q + onset * np.expm1(0.1 * time)

    def evidence(row):
        if row.state == "dead":
            return np.eye(3)[2]
        recorded = [0.9, 0.2, 0] if row.state == "well" else [0.1, 0.8, 0]
        return recorded * norm.pdf(row.score, [0, 1, 0])

    move = plain.ageing(q_at)
    entry = {time: move(0, time)[:, 0] for time in frame.groupby("id").t.first()}
    expected = plain.minus2loglik(
        frame,
        "id",
        lambda rows: plain.forward(rows, entry[rows.t.iloc[0]], move, q_at, evidence).sum(axis=1),
        lambda rows: entry[rows.t.iloc[0]][:, :2].sum(axis=1),
    )
    values = {"well -> ill: t": 0.1, "well as ill: Intercept": -np.log(9), "ill as well: Intercept": -np.log(4)}
    values |= {"score in well: Intercept": 0, "score in ill: Intercept": 1}
    values |= {"score in well: log_sd": 0, "score in ill: log_sd": 0}
    model = frail_model(
        0.4,
        values=values,
        formula="t",
        initial=ENROLLED,
        misclassification={"well as ill": "1", "ill as well": "1"},
        markers={"score": {"family": "normal", "states": {"well": "1", "ill": "1"}}},
    )
    check(model, frame, expected)


def lifetimes(times, died, centre):
    ends = pd.DataFrame({"id": range(len(times)), "t": times, "state": np.where(died, "dead", "alive")})
    return pd.concat([ends.assign(t=0.0, state="alive", centre=centre), ends])


def poisson_lognormal(events, exposure, sd):
    """The log-likelihood of a unit whose median rate is 1."""

    def log(u):
        return events * u - exposure * np.exp(u) + norm.logpdf(u, 0, sd)

    grid = np.linspace(-8 * sd, 12, 4001)
    mode, width = grid[log(grid).argmax()], 1 / np.sqrt(events + 1)
    points = mode + width * np.array([-10, -3, 0, 3, 10])
    return log(mode) + np.log(quad(lambda u: np.exp(log(u) - log(mode)), -9 * sd, 30, points=points, limit=200)[0])


@pytest.mark.parametrize("sd", [0.05, 3.0])
def test_large_centres_that_span_blocks_beside_lone_subjects(sd, monkeypatch):
    monkeypatch.setattr(block, "BLOCK_ROWS", 1000)
    rng, centre = np.random.default_rng(0), np.append(np.arange(2000) % 2, [2, 3, 4])
    times = rng.exponential(np.array([0.7, 1.5, 1e-3, 1, 1e3])[centre])
    died, times = times < 2, times.clip(max=2)
    expected = sum(poisson_lognormal(died[centre == own].sum(), times[centre == own].sum(), sd) for own in range(5))
    model = survival(frailty={"by": "centre"}, values={"alive -> dead: Intercept": 0, "frailty: log_sd": np.log(sd)})
    check(model, lifetimes(times, died, centre), -2 * expected)


def test_a_weight_counts_subjects_with_frailties_of_their_own():
    counted = frail_model(initial=ENROLLED, data={"weight": "w", "weight_kind": "frequency"})
    twice = pd.concat([FAMILIES, FAMILIES.query("id < 3").eval("id = id + 100")])
    check(counted, FAMILIES.eval("w = 1 + (id < 3)"), sojourn.minus2loglik(frail_model(initial=ENROLLED), twice))


def test_a_vanishing_sd_is_the_markov_model():
    markov = frail_model(initial=ENROLLED).replace(frailty=None, values=intercepts())
    check(frail_model(1e-9, initial=ENROLLED), FAMILIES, sojourn.minus2loglik(markov, FAMILIES))


def test_the_quadrature_takes_two_modes_a_narrow_peak_and_a_far_one():
    centres, widths = np.array([[-2, 0.31, 12], [2, 0.31, 12]]), np.array([0.3, 0.002, 0.1])

    def log_likelihood(z):
        return np.logaddexp(*(norm.logpdf(z, own, widths) for own in centres))

    expected = np.logaddexp(*(norm.logpdf(own, 0, np.hypot(1, widths)) for own in centres))
    assert integrate(log_likelihood, np.ones(3), fineness=1).log_integral == pytest.approx(expected, abs=1e-7)


def test_the_quadrature_gives_up_by_unit():
    found = integrate(lambda z: z * [0, np.nan, 0], np.array([1, 1, 1e3])).log_integral
    assert found == pytest.approx([0, np.nan, np.nan], abs=1e-7, nan_ok=True)


def test_draws_follow_the_integrand_between_its_nodes():
    from scipy.stats import kstest

    def log_likelihood(z):
        return -3 * (z - 1) ** 2 / 2

    z = drawn(log_likelihood, integrate(log_likelihood, np.ones(20_000)), np.random.default_rng(0))
    assert kstest(z, norm(0.75, 0.5).cdf).pvalue > 0.01
