"""Tables for a paper: their words, their digits and their formats. The data are simulated."""

import html
import re
import shutil
import subprocess
from pathlib import Path

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

import sojourn
from sojourn._report.tables.cells import Digits

FIXTURES = sorted((Path(__file__).parents[1] / "fixtures").glob("format-[12]/*.json"))
ODD = ["=1+1", "<b>a</b> & 50%_x", "a|b *c* [d](e) `f`", r"\input{x} $y$ #1 ~^", "\u03b54 \u2265 2 {z}", "[1] -- @a"]


@pytest.fixture(scope="module")
def people():
    """With exact times, so that rates have a closed form."""
    rng, size = np.random.default_rng(0), 600
    table = pd.DataFrame({"id": range(size), "entry": rng.uniform(60, 80, size), "bmi": rng.normal(26, 4, size)})
    table = table.assign(sex=rng.choice(["female", "male"], size), site=rng.choice([1, 2, 3], size))
    table = table.assign(male=1 * (table.sex == "male"), smoker=rng.choice([0, 1], size), code=rng.choice([1, 2], size))
    life = rng.exponential(8 / (1 + table.male))
    last = table.assign(age=table.entry + np.minimum(life, 10), state=np.where(life < 10, "dead", "alive"))
    return pd.concat([table.assign(age=table.entry, state="alive"), last])


def fitted(people, formula, **keys):
    keys = {"data": {"continuous": True}} | keys
    model = sojourn.Model(states=["alive", "dead"], transitions={"alive -> dead": formula}, **keys)
    return sojourn.fit(model, people, intervals="wald")


def terms(result):
    """The names of the rows under the first transition."""
    names = list(result.table().iloc[1:, 0])
    return names[: names.index("Baseline rates")]


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("sex", ["Female", "Male (against female)"]),
        ("C(sex, Treatment('male'))", ["Male", "Female (against male)"]),
        ("male", ["Female", "Male (against female)"]),
        ("I(age - 75)", ["Age, per year"]),
        ("I((age - 75) / 10)", ["Age, per 10 years"]),
        ("I(0.2 * bmi)", ["bmi, per 5 units"]),
        ("I(30 - bmi)", ["bmi, per unit less"]),
        ("center(bmi)", ["bmi, per unit"]),
        ("log2(bmi)", ["bmi, per doubling"]),
        ("smoker + code", ["Smoker: 1 (against 0)", "Code: 2 (against 1)"]),
        ("I(1 - smoker)", ["Smoker, per unit less"]),
        ("C(site)", ["Site: 1", "Site: 2 (against 1)", "Site: 3 (against 1)"]),
        ("after(75)", ["Age from 75 (against just before)"]),
        ("I(bmi >= 30)", ["bmi >= 30 (against the rest)"]),
        ("bmi:sex", ["bmi (per unit) \u00d7 Female", "bmi (per unit) \u00d7 Male"]),
        ("rcs(age, 65, 75, 85)", ["Age, spline term 1", "Age, spline term 2"]),
    ],
)
def test_terms_in_words(people, formula, words):
    assert terms(sojourn.table(fitted(people, formula))) == words


def test_a_scaled_term_says_how_large_its_step_is(people):
    (name,) = terms(sojourn.table(fitted(people, "scale(bmi)")))
    step = float(re.fullmatch(r"bmi, per standard deviation \((.*) units\)", name)[1])
    assert step == pytest.approx(people.bmi.std(), rel=2e-3)


def test_labels_and_a_closed_form(people):
    labels = {"alive": "Living", "smoker": {0: "Never", 1: "Smoker"}, "bmi": "Body mass", "site": "Centre"}
    labels |= {"site=3": "Lyon", "I(age / 10)": "Each decade"}
    fit = fitted(people, "smoker + bmi + C(site) + I(age / 10)", labels=labels)
    assert sojourn.table(fit).table().iloc[0, 0] == "Living \u2192 dead"
    assert terms(sojourn.table(fit))[:3] == ["Never", "Smoker (against never)", "Body mass, per unit"]
    assert terms(sojourn.table(fit))[-2:] == ["Centre: Lyon (against 1)", "Each decade"]
    assert list(fit.hazard_ratios()["term"])[:2] == ["smoker", "bmi"]
    assert sojourn.plot.forest(fit).get_yticklabels()[0].get_text() == "Living \u2192 dead: Smoker (against never)"

    ends = people[people.age > people.entry].assign(
        time=lambda own: own.age - own.entry, died=lambda own: own.state == "dead"
    )
    deaths, years = ends.groupby("sex")[["died", "time"]].sum().to_numpy(float).T
    ratio, error = (deaths / years)[1] / (deaths / years)[0], np.sqrt((1 / deaths).sum())
    cells = sojourn.table(fitted(people, "sex")).table()
    limits = " to ".join(f"{ratio * np.exp(z * error):.2f}" for z in (-1.959964, 1.959964))
    assert list(cells.iloc[2, 2:]) == [f"{ratio:.2f} ({limits})", "<0.001"]
    assert [cells["Events"][0], cells.iloc[1, 2]] == [f"{deaths.sum():.0f}", "1 (reference)"]
    assert sojourn.table(fitted(people, "sex + I(age - 75)")).notes[0] == "Baseline rates are at female, age 75."
    assert cells.iloc[4, 2].startswith(f"{deaths[0] / years[0]:.3f} (")


def test_what_is_no_hazard_ratio_or_not_a_whole_effect_is_told_apart(people):
    levels = sojourn.table(fitted(people, "0 + sex")).table()
    assert list(levels.columns) == ["Baseline rates", "Events", "Rate per year (95% CI)"]
    crossed = sojourn.table(fitted(people, "sex * I(bmi - 25) + smoker"))
    assert [cell.endswith("\u2020") for cell in crossed.table().iloc[2:6, 2]] == [True, True, False, True]
    assert "Not the covariate's whole effect" in crossed.notes[1]
    assert "Factor of the rate (95% CI)" in sojourn.table(fitted(people, "0 + I(age < 75) + after(75)")).table()


def test_a_rate_for_a_day_is_given_for_a_thousand(people):
    in_days = fitted(people.assign(age=people.age * 365.25), "1", time={"unit": "days"})
    rate = np.exp(fitted(people, "1").parameters()["estimate"][0]) / 0.36525
    assert sojourn.table(in_days).table()["Rate per 1,000 days (95% CI)"][0].startswith(f"{rate:.3f} (")


def test_weights_that_count_people_count_events(people):
    data = {"continuous": True, "weight": "w"}
    events = [
        sojourn.table(fitted(people.assign(w=3), "sex", data=data | {"weight_kind": kind})).table()["Events"][0]
        for kind in ("frequency", "sampling")
    ]
    assert events == [f"{own * (people.state == 'dead').sum():,}" for own in (3, 1)]


def test_misspelt_and_clashing_labels(people):
    with pytest.warns(sojourn.SojournWarning, match='"smokr", which names nothing here. Did you mean "smoker"'):
        sojourn.table(fitted(people, "smoker", labels={"smokr": "Smoking", "bmi": "Unused"}))
    with pytest.raises(sojourn.InputError, match='both "normal -> dead" and "mci -> dead" "Dying"'):
        sojourn.load_model(sojourn.example()[0]).replace(
            labels=dict.fromkeys(["normal -> dead", "mci -> dead"], "Dying")
        )
    with pytest.raises(sojourn.InputError, match='both "alive" and "dead" "dead"'):
        fitted(people, "1", labels={"alive": "dead"})


def test_a_level_that_does_not_say_what_it_is_of_keeps_its_covariate(people):
    answers = {0: "No", 1: "Yes"}
    people = people.assign(drinker=people.code - 1, partner_sex=np.where(people.site == 1, "male", "female"))
    fit = fitted(people, "smoker + drinker + sex + partner_sex", labels={"smoker": answers, "drinker": answers})
    assert terms(sojourn.table(fit))[1::2] == [
        "Smoker: Yes (against No)",
        "Drinker: Yes (against No)",
        "Male (against female)",
        "Partner sex: male (against female)",
    ]
    rates = sojourn.predict(fit, {"drinker": 1, "partner_sex": "male"}, by=["sex", "smoker"]).rates(70)
    assert list(sojourn.table(rates).table().columns) == ["Sex", "Smoker: No", "Smoker: Yes"]
    assert "Drinker: Yes." in sojourn.table(rates).notes[0]
    twins = sojourn.table(fitted(people, "bmi + entry", labels={"bmi": "Size", "entry": "Size"}))
    assert terms(twins) == ["Size, per unit [bmi]", "Size, per unit [entry]"]


@pytest.mark.parametrize(("name", "unit"), [("age_at_entry", "year"), ("gestational_age", "unit"), ("age10", "unit")])
def test_only_a_plain_age_is_in_years(people, name, unit):
    assert terms(sojourn.table(fitted(people.assign(**{name: people.entry}), name)))[0].endswith(f"per {unit}")


def test_other_data_keep_their_own_codes(people):
    first = fitted(people.assign(sex=people.male), "sex", labels={"sex": {0: "Female", 1: "Male"}})
    second = fitted(people.assign(sex=1 - people.male)[people.id > 5], "sex", labels={"sex": {0: "Male", 1: "Female"}})
    cells = sojourn.table([first, second]).table().set_index("Transition").iloc[:, -1]
    assert float(cells["Female (against male)"].split()[0]) < 1
    assert cells["Male (against female)"] == ""
    rates = {name: sojourn.predict(own, by="sex").rates(70) for name, own in (("A", first), ("B", second))}
    male = sojourn.table(rates).table().set_index("Sex").loc["Male"]
    assert float(male["A"].split()[0]) == pytest.approx(float(male["B"].split()[0]), rel=0.05)


def test_a_difference_says_what_was_compared(example_fit):
    who = {"start": 70, "from_state": "normal"}
    each = [sojourn.predict(example_fit, {"apoe4": own, "sex": "male"}).life_expectancy(**who) for own in (1, 0)]
    shown = " ".join(repr(sojourn.table(each[0] - each[1], labels={"normal": "Well"})).split())
    assert shown.startswith("Life expectancy: the first less the second")
    assert "Male. Starting in Well. From age 70 years. In the first: apoe4: 1. In the second: apoe4: 0." in shown
    assert "A [apoe4: 1]. B [apoe4: 0]." in sojourn.table(dict(zip("AB", each, strict=True))).notes[0]
    with pytest.warns(sojourn.SojournWarning, match='Did you mean "normal"'):
        sojourn.table(each[0], labels={"normall": "Well"})


def test_fits_side_by_side(people):
    small, large = fitted(people, "smoker"), fitted(people, "sex + smoker", labels={"smoker": "Smokes"})
    both = sojourn.table({"Crude": small, "Adjusted": large})
    assert terms(both) == ["Female", "Male (against female)", "Smokes"]
    alone = [sojourn.table(own).table().iloc[row, 2] for own, row in ((small, 1), (large, 3))]
    assert list(both.table().iloc[3, 2:]) == alone
    assert both.table().iloc[2, 2] == ""
    apart = sojourn.table([small, fitted(people[people.id < 300], "smoker")])
    assert list(apart.table().columns[1:3]) == ["Model 1 Events", "Model 2 Events"]
    assert "cannot be compared" in apart.notes[0]


@pytest.mark.parametrize(
    ("figures", "ratio", "text"),
    [
        ((1.5234, 1.2951, 1.7749), True, "1.52 (1.30 to 1.77)"),
        ((1.00021, 1.00012, 1.00030), True, "1.00021 (1.00012 to 1.00030)"),
        ((0.4, 0.0012, 133.3), True, "0.40 (0.001 to 133.30)"),
        ((13.63, 1.62, np.inf), True, "13.6 (1.6 to infinity)"),
        ((np.nan, 0, 0.3141), True, "undetermined (0 to 0.31)"),
        ((12.34, 11.81, 12.96), False, "12.3 (11.8 to 13.0)"),
        ((0.04721, 0.0361, 0.06), False, "0.0472 (0.0361 to 0.0600)"),
        ((1234567.8, 1e6, 1.5e6), False, "1,234,568 (1,000,000 to 1,500,000)"),
        ((0.5, -0.0001, 1.0), False, "0.500 (0.000 to 1.000)"),
        ((0.0, 0.0, 0.0), False, "0"),
    ],
)
def test_digits(figures, ratio, text):
    assert Digits().cell(*figures, ratio=ratio) == text


@given(st.floats(1e-6, 1e9), st.floats(1.001, 50), st.booleans())
def test_a_cell_is_its_figures_rounded_and_its_limits_differ(value, factor, ratio):
    figures = [value, value / factor, value * factor]
    texts = re.findall(r"[\d,.]+", Digits().cell(*figures, ratio=ratio))
    assert texts[1] != texts[2]
    for text, figure in zip(texts, figures, strict=True):
        assert (
            0
            < float(text.replace(",", ""))
            == pytest.approx(figure, abs=0.50001 * 10.0 ** -len(text.partition(".")[2]) + 1e-7)
        )


def cells_of_page(page):
    rows = re.findall(r"<tr>(.*?)</tr>", page, re.DOTALL)
    return [
        [html.unescape(own).strip() for own in re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row, re.DOTALL)] for row in rows
    ]


READERS = {
    "docx": lambda path: [[cell.text for cell in row.cells] for row in docx.Document(path).tables[0].rows],
    "xlsx": lambda path: [list(row) for row in openpyxl.load_workbook(path, data_only=True).active.values][1:],
    "html": lambda path: cells_of_page(path.read_text(encoding="utf-8")),
    "md": lambda path: cells_of_page(MarkdownIt().enable("table").render(path.read_text(encoding="utf-8"))),
}


def test_a_heading_that_wraps_has_room_in_excel(tmp_path):
    heading = "A heading far wider than its figures"
    sojourn.table(pd.DataFrame({"name": ["a"], heading: [1234567890]}), tmp_path / "table.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "table.xlsx").active
    assert sheet["B2"].value == heading
    assert sheet.row_dimensions[2].height >= 30


@pytest.mark.parametrize("ending", READERS)
def test_text_stays_text(ending, tmp_path):
    frame = pd.DataFrame({"name": ODD, "estimate": 1.0, "lower": 0.5, "upper": 2.0})
    sojourn.table(frame, path := tmp_path / f"table.{ending}", title=ODD[1])
    assert READERS[ending](path)[1:] == [[name, "1.00 (0.50 to 2.00)"] for name in ODD]


def test_a_csv_guards_against_formulas_and_word_against_control_letters(tmp_path):
    frame = pd.DataFrame({"name": ["=1+1", "a\x00b"], "count": [1, 2]})
    sojourn.table(frame, tmp_path / "table.csv")
    assert list(pd.read_csv(tmp_path / "table.csv")["Name"]) == ["'=1+1", "a b"]
    sojourn.table(frame, tmp_path / "table.docx")
    assert READERS["docx"](tmp_path / "table.docx")[2] == ["a b", "2"]


def test_latex_has_no_command_of_the_users(tmp_path):
    sojourn.table(pd.DataFrame({"name": ODD}), tmp_path / "table.tex")
    text = (tmp_path / "table.tex").read_text()
    assert r"\input" not in text
    assert all(own in text for own in (r"{\&} 50{\%}{\_}x", r"{\textbackslash}input", "{}[1]"))


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="no LaTeX")
def test_latex_compiles(example_fit, tmp_path):
    names = ["normal", "mci", "dementia", "dead", "apoe4", "age"]
    sojourn.table(example_fit, tmp_path / "table.tex", labels=dict(zip(names, ODD, strict=True)))
    paper = r"\documentclass{article}\usepackage{array,booktabs,longtable}\begin{document}\input{table}\end{document}"
    (tmp_path / "paper.tex").write_text(paper)
    subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, check=True, capture_output=True)
    text = subprocess.check_output(["pdftotext", "paper.pdf", "-"], cwd=tmp_path, text=True)
    assert all(own in text for own in ("<b>a</b> & 50%", r"\input{x}", "#1"))


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_every_saved_fit_has_a_table_with_each_of_its_ratios(path):
    fit, cells = sojourn.load(path), " ".join(sojourn.table(path, digits=5).table().to_numpy().ravel())
    assert not re.search(r"\[T\.|\bnan\b|Intercept", cells)
    if fit.model.transitions:
        ratios = fit.hazard_ratios().query("method != 'fixed'")["estimate"].dropna()
        assert all(f"{own:,.5f}" in cells for own in ratios if 1e-4 < own < 1e6)


def test_a_prediction_says_what_was_asked(example_fit):
    years = sojourn.predict(example_fit, {"apoe4": 1}, by="sex").time_in_state(start=[70, 80], end=90, from_state="mci")
    result = sojourn.table(years, columns="sex", labels={"mci": "MCI", "sex": {"male": "Men"}}, digits=1)
    assert list(result.table().columns) == ["From age (years)", "State", "female", "Men"]
    row = years.where(sex="male", start=80, state="mci").table().iloc[0]
    assert list(result.table().iloc[5, [1, 3]]) == ["MCI", "{estimate:.1f} ({lower:.1f} to {upper:.1f})".format(**row)]
    assert all(own in result.notes[0] for own in ("apoe4: 1.", "Starting in", "Up to age 90 years."))


def test_every_other_result(example_fit):
    model, visits = sojourn.example()
    who = {"start": 70, "from_state": "normal", "profile": {"apoe4": 1}, "draws": 50}
    people = pd.DataFrame({"year": 2020, "sex": "male", "age": ["70-79", "80+"], "population": 1000})
    results = {
        "Risk of entering": sojourn.project(example_fit, {"normal -> mci": 0.7}, years=10, level=0.9, **who),
        "80 and over": sojourn.forecast(example_fit, population=people, by="age", **who),
        "Cost per QALY": sojourn.economics("ipecad-icer", draws=0),
        "Sex: male": sojourn.describe(model, visits),
        "<0.001": sojourn.wald_test(example_fit, "apoe4"),
        "Male (against female)": example_fit.hazard_ratios(),
        "normal \u2192 mci: Age, per year": example_fit.parameters(),
    }
    assert [words for words, own in results.items() if words not in repr(sojourn.table(own))] == []
    assert "Difference (90% CI)" in sojourn.table(results["Risk of entering"]).table()
    size = sojourn.trial(
        example_fit,
        {"normal -> mci": 0.7},
        years=4,
        ages=70,
        endpoint="dementia",
        from_state="normal",
        profile={"apoe4": 1},
    )
    assert sojourn.table(size).table().set_index("Effect").iloc[:, 0]["People in all"] == f"{size.n_total[0]:,}"
    with pytest.raises(sojourn.InputError, match="A Prediction has no one table"):
        sojourn.table(sojourn.predict(example_fit))


def test_the_commands(command, example_fit, tmp_path):
    example_fit.save(fit := tmp_path / "fit.json")
    (tmp_path / "words.toml").write_text('[labels]\nmci = "MCI"')
    options = "--labels", tmp_path / "words.toml", "--name", "A", "--name", "B", "--out", tmp_path / "t.docx"
    assert command("table", fit, fit, *options).status == 0
    assert READERS["docx"](tmp_path / "t.docx")[1][0] == "normal \u2192 MCI"
    assert "Age, per year" in command("table", fit).out
    assert '".docx"' in command("table", fit, "--out", tmp_path / "t.pdf").err
    question = "predict", fit, "life-expectancy", "--from", "normal", "--start", "70,80", "--by", "sex,apoe4"
    rows = command(*question, "--out", tmp_path / "years.xlsx", "--json").json
    assert [list(rows[0])[:3], len(rows)] == [["sex", "apoe4", "start"], 8]
    assert READERS["xlsx"](tmp_path / "years.xlsx")[1][2].startswith(f"{rows[0]['estimate']:.1f} (")


def test_the_commands_draw_figures(command, example_fit, tmp_path):
    example_fit.save(fit := tmp_path / "fit.json")
    assert command("table", fit, "--figure", tmp_path / "ratios.svg").status == 0
    assert "Age, per year" in (tmp_path / "ratios.svg").read_text()
    question = "predict", fit, "risk", "--from", "normal", "--state", "mci", "--start", "70", "--by", "sex,apoe4"
    assert command(*question, "--end", "70:90:5", "--figure", tmp_path / "risk.png").status == 0
    assert (tmp_path / "risk.png").read_bytes().startswith(b"\x89PNG")
    assert "at several times" in command(*question, "--end", "80", "--figure", tmp_path / "one.png").err
    assert "must end in .png" in command("table", fit, "--figure", tmp_path / "ratios.docx").err
    assert sorted(own.name for own in tmp_path.iterdir()) == ["fit.json", "ratios.svg", "risk.png"]


@pytest.mark.parametrize(("formula", "name"), [("code", "code"), ("C(site)", "site")])
def test_labels_for_other_codes_than_the_datas_are_warned_of(people, formula, name):
    with pytest.warns(sojourn.SojournWarning, match=f'has words for "0", "1" in "{name}", but it is "1", "2"'):
        sojourn.table(fitted(people, formula, labels={name: {"0": "Placebo", "1": "Drug"}}))


@pytest.mark.parametrize(
    ("formula", "outside"), [("I(bmi - 25) + age", ["Age 0"]), ("I(age - 70)", []), ("I(age / 9 - 20)", ["Age 180"])]
)
def test_a_baseline_far_outside_the_data_is_noted(people, formula, outside):
    notes = sojourn.table(fitted(people, formula)).notes
    assert [note.partition(" is far")[0] for note in notes if "far outside" in note] == outside
