"""A seed gives the same figures on another computer, and for a saved fit in a later release."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ortho_group

import sojourn

from support.cohorts import cohort, model, quiet_fit, survival

FIXTURES = Path(__file__).parents[1] / "fixtures"


def risk(fit):
    return sojourn.predict(fit, {"x": 1}).risk("dead", start=0, end=5, from_state="well")


def limits(estimate):
    return estimate.table()[["lower", "upper"]].to_numpy()[0]


@pytest.mark.parametrize(
    ("subjects", "death", "follows_the_likelihood"), [(1000, "1", False), (200, "x", True), (15, "1", True)]
)
def test_rounding_and_the_choice_of_factor_do_not_move_an_interval(tmp_path, subjects, death, follows_the_likelihood):
    fit = quiet_fit(model("x", {"well -> dead": death}), cohort(subjects))
    path = tmp_path / "fit.json"
    fit.save(path)
    saved = json.loads(path.read_text())
    assert bool(saved.get("mixture")) == follows_the_likelihood
    saved["minus2loglik"] += 1e-9
    for own in saved["parameters"].values():
        own["estimate"] += 1e-11
    holder, key = (saved["mixture"], "factor") if follows_the_likelihood else (saved, "spread")
    factor = np.pad(holder[key], [(0, 0), (0, 2)])
    factor += np.random.default_rng(0).normal(0, 1e-17, factor.shape)
    holder[key] = (factor @ ortho_group.rvs(factor.shape[1], random_state=0)).tolist()
    path.write_text(json.dumps(saved))
    assert limits(risk(sojourn.load(path))) == pytest.approx(limits(risk(fit)), abs=1e-8)


def test_fits_to_different_data_have_independent_draws():
    first, second = (risk(quiet_fit(model("x"), cohort(300, seed))) for seed in (1, 2))
    with pytest.warns(sojourn.SojournWarning, match="independent data"):
        difference = first - second
    assert np.ptp(limits(difference)) == pytest.approx(np.hypot(np.ptp(limits(first)), np.ptp(limits(second))), rel=0.1)


def arm(name, people, deaths, **options):
    """The risk of death in a year, at the level of 90%."""
    ids = pd.DataFrame({"id": [f"{name}{number}" for number in range(people)]})
    at_end = np.where(np.arange(people) < deaths, "dead", "alive")
    data = pd.concat([ids.assign(t=0, state="alive"), ids.assign(t=1, state=at_end)])
    people = sojourn.predict(quiet_fit(survival(data={"exact": []}), data, **options), level=0.9)
    return people.risk("dead", start=0, end=1, from_state="alive")


@pytest.mark.parametrize("options", [{}, {"bootstrap": 400}])
def test_two_arms_with_equal_counts_are_not_one_fit(options):
    with pytest.warns(sojourn.SojournWarning, match="independent data"):
        difference = arm("a", 200, 30, **options) - arm("b", 200, 30, **options)
    half_width = 1.645 * np.sqrt(2 * 0.15 * 0.85 / 200)
    assert limits(difference) == pytest.approx([-half_width, half_width], rel=0.15)
    assert limits(arm("a", 200, 30, **options) - arm("a", 200, 30, **options)) == pytest.approx([0, 0])


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
def test_each_fit_keeps_its_draws_through_a_chain_of_arithmetic():
    a, b, c = (arm(name, 200, deaths, bootstrap=50) for name, deaths in (("a", 30), ("b", 40), ("c", 50)))
    assert limits((a - b) + b) == pytest.approx(limits(a))
    assert limits((a - b) - (2 * a - c) + (b - c) + a) == pytest.approx([0, 0], abs=1e-12)


@pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
def test_two_arms_with_no_events_have_independent_draws():
    """The rise in -2 log-likelihood is 2 n times the rate, and its root is a normal score."""
    scores = np.random.default_rng(0).standard_normal((2, 1_000_000)).clip(0)
    expected = np.quantile(scores[0] ** 2 / 400 - scores[1] ** 2 / 600, [0.05, 0.95])
    assert limits(arm("a", 200, 0) - arm("b", 300, 0)) == pytest.approx(expected, rel=0.2)


def test_the_order_of_rows_does_not_move_an_interval():
    data = cohort(400)
    backwards = data.sort_values(["id", "t"], ascending=[False, True])
    assert limits(risk(quiet_fit(model("x"), backwards))) == pytest.approx(limits(risk(quiet_fit(model("x"), data))))


def test_replicas_do_not_depend_on_how_a_processor_sorts_ties(monkeypatch):
    data = cohort(200)
    data["t"] = (data["t"] * 4).round() / 4  # So that people with different visits are followed equally long.
    data = data.drop_duplicates(["id", "t"], keep="last")
    fit = quiet_fit(model("x"), data)
    usual, argsort = sojourn.assess(fit, data, replicates=20).transitions, np.argsort

    def with_ties_reversed(values, axis=-1, kind=None, **options):
        if kind or options or np.ndim(values) != 1:
            return argsort(values, axis, kind, **options)
        return len(values) - 1 - argsort(np.asarray(values)[::-1], kind="stable")

    monkeypatch.setattr(np, "argsort", with_ties_reversed)
    pd.testing.assert_frame_equal(sojourn.assess(fit, data, replicates=20).transitions, usual)


@pytest.mark.parametrize(
    ("name", "when_saved"),
    [
        ("format-1/robust", (0.24383577, 0.37462298)),
        ("format-1/probit", (0.54769575, 0.65852085)),
        ("format-2/cohort-digest", (0.15200127, 0.22402971)),
    ],
)
def test_a_saved_fit_keeps_its_intervals(name, when_saved):
    kept = json.loads((FIXTURES / "expected.json").read_text())[name]
    people = sojourn.predict(sojourn.load(FIXTURES / f"{name}.json"), kept["profile"])
    assert limits(people.probabilities(start=kept["start"], end=kept["end"])) == pytest.approx(when_saved, abs=1e-7)
