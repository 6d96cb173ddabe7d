"""The command, the report and the workbook. All values are invented."""

import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sojourn

ANALYSIS = """
model = "fit.json"
years = 15
start = 70
from_state = "mci"
profile = { apoe4 = 1 }
threshold = 50000
discount = { costs = 0.04, health = 0.02 }
costs = { normal = 0, mci = 2000, dementia = { distribution = "gamma", mean = 30000, cv = 0.2 }, "mci -> dead" = 900 }
utilities = { normal = 0.85, mci = 0.75, dementia = 0.5 }
settings.home.rates.care = { dementia = 0.2, all = 0 }
settings.care.costs.all = 70000

[strategies."=1+1"]

[strategies."<b>drug</b>"]
effects = { "mci -> dementia" = 0.7 }
price = 5000
other_cost = [900, 100]
disutility = 0.01
one_off_cost = 1200
one_off_harm = 0.003
stopping = { rate = 0.1, states = ["dementia"], after = 4.5 }

[scenarios.cheaper]
strategies."<b>drug</b>".price = 1000
"""


@pytest.fixture(scope="module")
def analysis(example_fit, tmp_path_factory):
    folder = tmp_path_factory.mktemp("analysis")
    example_fit.save(folder / "fit.json")
    (folder / "analysis.toml").write_text(ANALYSIS)
    return folder / "analysis.toml"


@pytest.fixture(scope="module")
def result(analysis):
    return sojourn.economics(analysis, draws=100)


def test_the_command_gives_what_python_does(command, analysis, result):
    found = command("economics", analysis, "--draws", 100, "--scenarios", "--tornado", "--json").json
    assert [own["cost"] for own in found["strategies"]] == list(result.table()["cost"])
    assert found["icer"] == result.comparisons()["icer"][0]
    assert found["probabilistic"]["icer"] == result.comparisons(probabilistic=True)["icer"][0]
    assert [own["scenario"] for own in found["scenarios"]] == ["base case", "cheaper"]
    assert {own["input"] for own in found["tornado"]} == {"costs.dementia", "the fit's parameters"}
    printed = command("economics", analysis, "--draws", 0).out
    assert f"{found['icer']:,.0f}" in printed
    assert "no half-cycle correction" in printed


def test_the_report(result, tmp_path):
    sojourn.economic_report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert f"{result.comparisons()['icer'][0]:,.0f}" in page
    assert all(words in page for words in ("acceptability curve", "perfect information", "plane", "cheaper"))
    assert "<b>drug" not in page


def test_the_workbook_cannot_take_the_place_of_an_input(analysis, tmp_path):
    pd.DataFrame({"sex": ["male", "female"]}).to_excel(tmp_path / "people.xlsx", index=False)
    averaged = sojourn.economics(analysis, cohort=tmp_path / "people.xlsx", draws=0)
    with pytest.raises(sojourn.InputError, match="one of the inputs"):
        sojourn.economic_report(averaged, tmp_path / "people.xlsx")


def test_the_workbook_holds_the_results_and_names_stay_text(result, tmp_path):
    sojourn.economic_report(result, tmp_path / "audit.xlsx")
    formulas, values = (openpyxl.load_workbook(tmp_path / "audit.xlsx", data_only=own) for own in (False, True))
    assert {"Inputs", "Trace", "Ledger", "Results", "Draws", "Tornado", "Scenarios"} <= set(values.sheetnames)
    assert [formulas["Results"][cell].data_type for cell in ("A2", "D3")] == ["s", "f"]
    assert values["Results"]["D3"].value == pytest.approx(result.table()["cost"][1])


@pytest.mark.skipif(not shutil.which("soffice"), reason="no LibreOffice")
def test_a_spreadsheet_works_the_formulas_out_to_the_same_results(analysis, result, tmp_path):
    sojourn.economic_report(result, tmp_path / "audit.xlsx")
    book = openpyxl.load_workbook(tmp_path / "audit.xlsx")
    book["Strategies"]["B3"] = 1000
    book.save(tmp_path / "audit.xlsx")  # With no stored results.
    own_profile = f"-env:UserInstallation={(tmp_path / 'office').as_uri()}"
    conversion = ["soffice", own_profile, "--headless", "--convert-to", "xlsx", "--outdir", "again", "audit.xlsx"]
    subprocess.run(conversion, cwd=tmp_path, check=True, capture_output=True)
    sheet = openpyxl.load_workbook(tmp_path / "again" / "audit.xlsx", data_only=True)["Results"]
    cheaper = sojourn.economics(analysis, scenario="cheaper", draws=0)
    found = np.array([[cell.value for cell in row] for row in sheet["B2:D3"]])
    assert cheaper.table()[["life_years", "qalys", "cost"]].to_numpy() == pytest.approx(found, rel=1e-9)
    assert sheet["I3"].value == pytest.approx(cheaper.comparisons()["icer"][0])
