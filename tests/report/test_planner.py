"""The planner holds the library's figures, and shows them as its controls are worked."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import sojourn

from support import planner_page
from support.planner_page import LAPTOP, PHONE, by_its_command, move_at_random, opened, shown, slide

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
HOSTILE = '</script><img src=x onerror="alert(1)"> & $HOME'


def content_of(path):
    return json.loads(re.search(r'id="content">(.*?)</script>', path.read_text(encoding="utf-8"))[1])


@pytest.fixture(scope="module")
def browser():
    if not planner_page.CHROMIUM:
        pytest.skip("Chromium is not installed")
    with planner_page.browser() as launched:
        yield launched


@pytest.fixture(scope="module")
def fitted_page(example_fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("planner")
    example_fit.save(folder / "fit.json")
    design = {"endpoint": ["mci", "dementia"], "from_state": "normal", "ages": [[70, 75], 104], "years": [4, 1.5]}
    design |= {"visits_every": [1, None], "confirm": 2, "test": "logrank", "accrual": 1, "dropout_rate": 0.05}
    design |= {"rules": {"Everyone": {}, "Carriers": {"apoe4": 1}}, "cohort": sojourn.example()[1], "draws": 100}
    effects = [{"normal -> mci": 0.7}, {"normal -> mci": 0.5}]
    sojourn.planner(folder / "fit.json", effects, folder / "planner.html", **design, progress=False)
    return folder / "planner.html", effects, design


def test_the_page_holds_the_figures_of_the_grid(example_fit, fitted_page):
    path, effects, design = fitted_page
    content = content_of(path)
    powers = [own["x"] for own in content["controls"]["power"]]
    grid = sojourn.trial_grid(example_fit, effects, **design | {"visits_every": 1}, power=0.9).query(
        "rule == 'Carriers'"
    )
    held = content["blocks"]["1 0 0"]["powers"][powers.index(0.9)]
    for name in ("n_per_arm", "n_per_arm_lower", "n_per_arm_upper", "n_visits"):
        assert held[name] == grid[name].tolist()
    assert held["assurance"] == pytest.approx(grid.assurance.tolist(), rel=1e-6)


def test_the_page_holds_nothing_of_any_participant(fitted_page):
    text, visits = fitted_page[0].read_text(encoding="utf-8"), pd.read_csv(sojourn.example()[1])
    assert not re.search(r"sim\d{4}", text)
    notes = content_of(fitted_page[0])["notes"]
    assert any("far beyond the ages" in note for note in notes)
    assert not [note for note in notes for age in visits.age.agg(["min", "max"]) if f"{age:.1f}"[:-1] in note]


@pytest.mark.parametrize("viewport", [LAPTOP, PHONE], ids=["laptop", "phone"])
def test_each_setting_shows_what_its_command_gives(browser, fitted_page, viewport):
    page, trouble = opened(browser, fitted_page[0], viewport)
    rng, sizes, curves = np.random.default_rng(viewport["width"]), set(), set()
    for _ in range(4):
        assert shown(page) == by_its_command(page)
        assert page.evaluate("document.documentElement.scrollWidth") == viewport["width"]
        assert 0 <= page.locator("#answer").bounding_box()["y"] < viewport["height"] / 2
        sizes.add(page.text_content("#n_per_arm"))
        curves.add(page.inner_html("#charts"))
        move_at_random(page, rng)
    assert min(len(sizes), len(curves)) > 2
    assert not trouble


def test_one_value_gets_others_around_it_and_labels_stay_text(browser, tmp_path):
    model = sojourn.Model(
        kind="discrete-time",
        description=HOSTILE,
        states=[HOSTILE, "ill", "dead"],
        probabilities={f"{HOSTILE} -> ill": 0.1, f"{HOSTILE} -> dead": 0.02, "ill -> dead": 0.2},
        prevalence={70: {HOSTILE: 0.5, "ill": 0.5}},
    )
    design = {"endpoint": "ill", "from_state": HOSTILE, "years": [3], "ages": [70], "title": HOSTILE}
    sojourn.planner(model, [{f"{HOSTILE} -> ill": 0.65}], tmp_path / "page.html", **design, costs={"screening": 10})
    page, trouble = opened(browser, tmp_path / "page.html", PHONE)
    assert page.title() == page.text_content("h1") == page.text_content("#who option") == HOSTILE
    assert page.text_content("#effect-label") == f"{HOSTILE} -> ill: 35% lower"
    assert f"--from '{HOSTILE}'" in page.text_content("#command")
    assert page.locator("img").count() == 0
    assert page.locator("#by-effect circle").count() == 8
    assert shown(page)["cost"] == f"{20 * int(shown(page)['n_total']):,}"

    slide(page, "visits", 2)
    slide(page, "years", 0)
    assert page.text_content("#visits-label") == "Every 2 years"  # Half a year is no whole cycle, so is not offered.
    assert "has no room for a visit" in shown(page)
    slide(page, "years", 3)
    page.fill("#screening", "-1")
    assert shown(page)["cost"] == "Prices must be 0 or more"
    assert not trouble


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ("--effect mci-ad->dementia=0.5", "null for this trial"),
        ("--effect both->mci-ad=0.5 --visits-every 4", "no room for a visit"),
        ("--effect both->mci-ad=0.5 --cost visit=3", "--visits-every"),
        ("--effect both->mci-ad=0.5 --rule age=3", 'In the rule "age=3"'),
    ],
)
def test_a_design_that_cannot_be_sized_gets_no_page(command, tmp_path, changes, words):
    design = ["--from", "both", "--endpoint", "mci-ad", "--years", 3, "--ages", 70, "--out", tmp_path / "page.html"]
    result = command("planner", "brookmeyer2019", *design, *changes.split())
    assert result.status == 2
    assert words in result.err
    assert not list(tmp_path.iterdir())


def test_a_setting_that_fails_or_needs_care_leaves_the_others_alone(tmp_path):
    model = sojourn.Model(
        kind="discrete-time",
        states=["well", "ill", "dead"],
        probabilities={"well -> ill": "0.01 * (age - 60) + 0.001 * educ", "well -> dead": 0.02, "ill -> dead": 0.2},
    )
    effects = [{"well -> ill": 0.5}, sojourn.Effect("well -> ill", 0.6, duration=1.5)]
    design = {"endpoint": "ill", "from_state": "well", "years": [3, 12], "ages": [70, 150], "visits_every": [1, None]}
    sojourn.planner(model, effects, tmp_path / "page.html", **design, cohort={"educ": [8.25, 11.5]})
    content = content_of(tmp_path / "page.html")
    held, notes = content["blocks"]["0 0 0"]["powers"][0], content["notes"]
    assert [own is not None for own in held["obstacle"]] == [False, False, False, True] * 2
    one = design | {"years": 3, "ages": 70, "visits_every": 1, "cohort": {"educ": [8.25, 11.5]}}
    assert held["n_per_arm"][0] == sojourn.trial(model, effects[0], **one).n_per_arm.item()
    assert [any("within a cycle" in notes[own] for own in held["notes"][row]) for row in (0, 4)] == [False, True]
    assert len(content["controls"]["who"]) == 1  # No rule names anyone's years of education.
