"""A seed gives the same figures on another computer, and for a saved fit in a later release."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ortho_group

import sojourn

from support.cohorts import cohort, model, quiet_fit

FIXTURES = Path(__file__).parents[1] / "fixtures"


def risk(fit):
    return sojourn.predict(fit, {"x": 1}).risk("dead", start=0, end=5, from_state="well")


def limits(estimate):
    return estimate.table()[["lower", "upper"]].to_numpy()[0]


@pytest.mark.parametrize(("subjects", "follows_the_likelihood"), [(400, False), (15, True)])
def test_rounding_and_the_choice_of_factor_do_not_move_an_interval(tmp_path, subjects, follows_the_likelihood):
    fit, path = quiet_fit(model("x"), cohort(subjects)), tmp_path / "fit.json"
    fit.save(path)
    saved = json.loads(path.read_text())
    assert bool(saved.get("mixture")) == follows_the_likelihood
    saved["minus2loglik"] += 1e-9
    for own in saved["parameters"].values():
        own["estimate"] += 1e-11
    holder, key = (saved["mixture"], "factor") if follows_the_likelihood else (saved, "spread")
    factor = np.pad(holder[key], [(0, 0), (0, 2)])
    holder[key] = (factor @ ortho_group.rvs(factor.shape[1], random_state=0)).tolist()
    path.write_text(json.dumps(saved))
    assert limits(risk(sojourn.load(path))) == pytest.approx(limits(risk(fit)), abs=1e-8)


def test_fits_to_different_data_have_independent_draws():
    first, second = (risk(quiet_fit(model("x"), cohort(300, seed))) for seed in (1, 2))
    with pytest.warns(sojourn.SojournWarning, match="independent data"):
        difference = first - second
    assert np.ptp(limits(difference)) == pytest.approx(np.hypot(np.ptp(limits(first)), np.ptp(limits(second))), rel=0.1)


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
    ("name", "as_released"), [("robust", (0.24383577, 0.37462298)), ("probit", (0.54769575, 0.65852085))]
)
def test_a_fit_of_format_1_keeps_its_intervals(name, as_released):
    kept = json.loads((FIXTURES / "expected.json").read_text())[f"format-1/{name}"]
    people = sojourn.predict(sojourn.load(FIXTURES / "format-1" / f"{name}.json"), kept["profile"])
    assert limits(people.probabilities(start=kept["start"], end=kept["end"])) == pytest.approx(as_released, abs=1e-7)
