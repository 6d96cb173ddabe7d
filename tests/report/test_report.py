"""Figures and reports."""

import base64
import os
import re
import shutil
import subprocess
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path

import sojourn
from sojourn import plot
from sojourn._model.spec import graph_of

from support.cohorts import cohort, model, quiet_fit
from support.davis import simulate_phase_one

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
NASTY = '_<script>alert("x")</script> $\\frac$ 痴呆'
DATA = cohort().assign(id=lambda d: "secret" + d.id.astype(str))


@pytest.fixture
def ax():
    return Figure().subplots()


def pictures(page):
    """The text in each figure."""
    return ["".join(ET.fromstring(base64.b64decode(own)).itertext()) for own in re.findall(r'base64,([^"]*)', page)]


def test_curves_and_stacks_show_their_figures(example_fit, ax):
    prediction = sojourn.predict(example_fit, {"sex": "male", "apoe4": 0})
    rates = prediction.rates([80, 70, 90], ["normal -> mci", "mci -> dead"])
    assert plot.curves(rates, ax=ax) is ax
    assert (
        ax.lines[1].get_ydata().tolist()
        == rates.where(transition="mci -> dead").table().sort_values("time").estimate.tolist()
    )
    assert ax.lines[0].get_linestyle() != ax.lines[1].get_linestyle()
    assert ([text.get_text() for text in ax.get_legend().get_texts()], ax.get_xlabel()) == (
        ["normal \u2192 mci", "mci \u2192 dead"],
        "age (years)",
    )
    top = plot.stacked(
        prediction.occupancy(start=70, end=[75, 80], from_state="mci"), ax=Figure().subplots()
    ).collections[-1]
    assert top.get_paths()[0].vertices[:, 1].max() == pytest.approx(1)
    with pytest.raises(sojourn.InputError, match="several times"):
        plot.curves(prediction.rates(70), ax=ax)
    with pytest.raises(sojourn.InputError, match="sum above 1"):
        plot.stacked(prediction.probabilities(start=70, end=[75, 80]), ax=ax)


@pytest.mark.parametrize(("unit", "step", "years"), [("years", 2, 6), ("months", 3, 2.5)])
def test_amounts_in_a_trace_are_drawn_per_year(unit, step, years, ax):
    still = sojourn.Model(
        kind="discrete-time",
        states=["ill", "dead"],
        time={"unit": unit, "step": step},
        probabilities={"ill -> dead": 1e-9},
        side_outcomes={"home": {"probabilities": {"ill": 0.3}}},
    )
    plot.arms(sojourn.project(still, from_state="ill", start=0, years=years), "home", "side_years", ax=ax)
    assert ax.lines[0].get_ydata().tolist() == pytest.approx([0.3] * 3)


def test_a_forest_marks_what_is_undetermined(ax):
    fit = quiet_fit(model("x + same"), DATA.assign(same=1.0))
    plot.forest(fit, ax=ax)
    assert ax.lines[1].get_xdata().tolist() == [fit.hazard_ratios().estimate[0]]
    assert [text.get_text() for text in ax.texts] == ["undetermined"]


@pytest.mark.parametrize("name", ["jack2016", "shi2024", "davis2018", "davis2018-derived", "brookmeyer2019"])
def test_each_label_of_a_diagram_touches_its_own_arrow_and_nothing_else(name):
    figure = Figure((8, 4.2), layout="constrained")
    profile = {"sex": "female"} if name in ("jack2016", "brookmeyer2019") else None
    ax = plot.diagram(name, profile, at=75, ax=figure.subplots())
    figure.draw_without_rendering()
    arrows = [own for own in ax.patches if isinstance(own, FancyArrowPatch)]
    boxes = [own.get_window_extent() for own in ax.patches if own not in arrows]
    names, labels = ax.texts[: len(boxes)], [own.get_window_extent() for own in ax.texts[len(boxes) :]]
    assert {own.get_text().replace("\n", " ") for own in names} == set(sojourn.load_model(name).states)
    assert all(
        box.count_contains(own.get_window_extent().corners()) == 4 for box, own in zip(boxes, names, strict=True)
    )
    assert [own.count_overlaps([*boxes, *labels]) for own in [*boxes, *labels]] == [1] * (len(boxes) + len(labels))
    paths = [ax.transData.transform_path(own.get_path()).to_polygons(closed_only=False)[0] for own in arrows]
    touches = [[Path(path).intersects_bbox(label, filled=False) for path in paths] for label in labels]
    assert np.array_equal(touches, np.eye(len(arrows), dtype=bool))
    if name != "davis2018-derived":  # Every move that a model lists has its arrow, however slight.
        assert len(arrows) == len(graph_of(sojourn.load_model(name)).transitions)


@pytest.fixture(scope="module")
def nasty_page(tmp_path_factory):
    transitions = {
        f"well -> {NASTY}": "group + t",
        "well -> dead": "1",
        f"{NASTY} -> well": "1",
        f"{NASTY} -> dead": "1",
    }
    own = sojourn.Model(
        states=["well", NASTY, "dead"],
        data={"time": "t", "exact": ["dead"]},
        transitions=transitions,
        description=NASTY,
    )
    data = DATA.replace({"state": {"ill": NASTY}, "group": {"b": "<img src=x onerror=alert(1)>"}})
    sojourn.report(
        quiet_fit(own, data), data, path := tmp_path_factory.mktemp("report") / "page.html", title=NASTY, replicates=39
    )
    return path


def test_names_stay_text_and_nobody_is_identified(nasty_page):
    page = nasty_page.read_text(encoding="utf-8")
    assert not re.search("<script|<img src=x|secret|https?:", page)
    assert sum(NASTY in text for text in pictures(page)) >= 4
    assert not any("secret" in text for text in pictures(page))


def test_the_page_renders_and_prints_in_a_browser(nasty_page, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-sync", "--disable-component-update", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += [f"--print-to-pdf={tmp_path / 'page.pdf'}", "--dump-dom", "--enable-logging=stderr", nasty_page.as_uri()]
    done = subprocess.run([browser, *flags], capture_output=True, text=True, timeout=120, check=True)
    assert "CONSOLE" not in done.stderr  # Anything that the page's policy had blocked would be logged.
    assert "<script" not in re.sub(r'alt="[^"]*"', "", done.stdout)
    assert done.stdout.count("<img alt=") == len(pictures(nasty_page.read_text(encoding="utf-8")))
    assert 3 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "page.pdf").read_bytes())) <= 9


KINDS = {
    "bootstrap": (lambda: (sojourn.fit(model("x"), DATA, bootstrap=20), DATA), "bootstrap over subjects"),
    "mode": (lambda: (sojourn.sample(model("x"), DATA, approximate=True), DATA), "Priors"),
    "undetermined": (lambda: (sojourn.fit(model("same"), data := DATA.assign(same=2.0)), data), "undetermined"),
    "types": (lambda: (sojourn.fit("shi2024", data := sojourn.simulate("shi2024", subjects=300)), data), "hidden type"),
    "probit": (
        lambda: (sojourn.fit("davis2018-phase1", data := simulate_phase_one(800, 0)[0]), data),
        "The test finds no lack of fit",
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_fit_has_a_report(kind, command, tmp_path):
    (fit, data), words = KINDS[kind][0](), KINDS[kind][1]
    fit.save(tmp_path / "fit.json")
    data.to_csv(tmp_path / "visits.csv", index=False)
    options = ["--out", tmp_path / "page.html", "--replicates", 3, "--identifiers"]
    run = command("report", tmp_path / "fit.json", tmp_path / "visits.csv", *options)
    assert run.status == 0, run.err
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert re.findall("<h2>(.*)</h2>", page)[-4:] == [
        "Predictions",
        "Does the model fit?",
        "Every parameter",
        "Methods",
    ]
    assert words in page
    assert not re.search("cannot be shown|could not be checked|>nan", page)
    assert f">{sojourn.influence(fit, data).subject[0]}<" in page


def test_a_report_does_not_replace_its_input(example_fit, command, tmp_path):
    example_fit.save(path := tmp_path / "fit.json")
    assert "one of the inputs" in command("report", path, sojourn.example()[1], "--out", path).err


def test_a_report_opens_with_findings_in_the_readers_words(tmp_path):
    model, visits = sojourn.example(name="registry")
    fit = sojourn.fit(model, visits)
    sojourn.report(fit, visits, tmp_path / "page.html", replicates=0, profile={"sex": "male", "diabetes": 0})
    page = re.sub("<img[^>]*>", "", (tmp_path / "page.html").read_text(encoding="utf-8"))
    headings = re.findall('<a id="(.*)"></a><h2>(.*)</h2>', page)
    assert re.findall('<a href="#(.*?)">(.*?)</a>', page) == headings
    assert headings[0][1] == "Findings"
    findings = page[page.index("<h2>Findings") : page.index("<h2>Cautions")]
    ratio = fit.hazard_ratios().query("term == 'diabetes'")["estimate"].iloc[0]
    assert f"For diabetes (against no diabetes), the hazard ratio is {ratio:.2f}" in findings
    start, years = map(float, re.search(r"starting at age\D*(\d+).*life expectancy is ([\d.]+)", findings).groups())
    alone = sojourn.predict(fit, {"sex": "male", "diabetes": 0}).life_expectancy(start=start, from_state="entry")
    assert years == pytest.approx(alone.table()["estimate"][0], abs=0.05)
    assert re.findall("<figcaption>(Rates of.*?|The rate of.*?)<", page) == [
        "Rates of leaving No stroke",
        "The rate of Stroke \u2192 Death",
    ]
    assert not re.search(r"\[T\.|\de-1\d|p = 0\.00\b", page)


def test_a_report_calls_nothing_death_that_is_not_known_to_be(tmp_path):
    model, visits = sojourn.example(name="registry")
    rows = sojourn.import_cohort("events", visits, events=sojourn.load_model(model).data.events)[0][:1500]
    rows = rows.replace({"state": {"stroke": "discharged", "dead": "moved"}})
    rows = rows[rows.groupby("id").cumcount() < 2]
    moves = {"entry -> discharged": "1", "entry -> moved": "1"}
    keys = {"states": ["entry", "discharged", "moved"], "data": {"time": "time", "continuous": True}}
    sojourn.report(
        sojourn.fit(sojourn.Model(**keys, transitions=moves), rows), rows, tmp_path / "page.html", replicates=0
    )
    findings = re.search(
        "<h2>Findings(.*)<h2>Cautions", (tmp_path / "page.html").read_text(encoding="utf-8"), re.DOTALL
    )[1]
    assert "for discharged or moved" in findings
    assert not re.search("death|life expectancy", findings)
