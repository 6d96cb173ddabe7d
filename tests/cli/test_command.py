"""The command's contract: what goes to which stream, and the exit status."""

import subprocess
import sys

import pytest

import sojourn
from sojourn import _progress

MODEL, DATA = sojourn.example()
PROFILE = ["--set", "sex=female", "--set", "apoe4=1"]


@pytest.fixture(scope="module")
def saved(example_fit, tmp_path_factory):
    example_fit.save(path := tmp_path_factory.mktemp("saved") / "fit.json")
    return path


def test_fit_prints_json_and_saves_what_loglik_reads(command, tmp_path):
    found = command("fit", MODEL, DATA, "--out", tmp_path / "fit.json", "--json").json
    assert (found["converged"], found["undetermined"]) == (True, [])
    effect = found["parameters"]["mci -> dementia: apoe4"]
    assert effect["upper"] == pytest.approx(effect["estimate"] + 1.959964 * effect["se"])
    again = command("loglik", MODEL, DATA, "--at", tmp_path / "fit.json", "--json").json
    assert again == {"minus2loglik": pytest.approx(found["minus2loglik"], abs=1e-3)}


def test_no_optimum_is_status_3_and_writes_no_fit(command, tmp_path):
    (tmp_path / "model.toml").write_text('states = ["a", "b"]\ndata.exact = ["b"]\ntransitions."a -> b" = "1"')
    (tmp_path / "data.csv").write_text("id,age,state\n1,0,a\n1,0,b\n")
    result = command("fit", tmp_path / "model.toml", tmp_path / "data.csv", "--json", "--out", tmp_path / "fit.json")
    assert result.status == 3
    assert result._replace(status=0).json["converged"] is False
    assert not (tmp_path / "fit.json").exists()


def test_progress_goes_to_standard_error(command, monkeypatch):
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    result = command("fit", MODEL, DATA, "--json")
    assert "Fitting: " in result.err
    assert result.json["converged"]


def test_predict_keeps_to_its_columns(command, saved):
    rows = command("predict", saved, "probabilities", "--start", 70, "--end", 80, *PROFILE, "--json").json
    assert len(rows) == 16
    assert all(list(row) == ["from", "to", "estimate", "lower", "upper"] for row in rows)
    assert all(row["lower"] <= row["estimate"] <= row["upper"] for row in rows)
    rows = command("predict", saved, "time-in-state", "--from", "mci", "--start", 70, *PROFILE, "--json").json
    assert [list(row) for row in rows] == [["state", "estimate", "lower", "upper"]] * 3


@pytest.mark.parametrize(
    ("arguments", "ask"),
    [
        ("rates --at 70:80:5", lambda p: p.rates([70, 75, 80])),
        (
            "occupancy --start 70 --end 75,80 --from normal=0.5 --from mci=0.5",
            lambda p: p.occupancy(start=70, end=[75, 80], from_state={"normal": 0.5, "mci": 0.5}),
        ),
        (
            "prevalence --start 70 --end 80 --from mci --among mci --among dementia",
            lambda p: p.prevalence(start=70, end=80, from_state="mci", among=["mci", "dementia"]),
        ),
        (
            "life-expectancy --start 70 --from mci --discount 0.03",
            lambda p: p.life_expectancy(start=70, from_state="mci", discount=0.03),
        ),
        ("mean-stay --start 70", lambda p: p.mean_stay(start=70)),
        ("next-state --start 70", lambda p: p.next_state(start=70)),
        (
            "risk --start 70 --end 80 --from normal --state dementia",
            lambda p: p.risk("dementia", start=70, end=80, from_state="normal"),
        ),
        (
            "time-to-entry --start 70 --from normal --state dementia",
            lambda p: p.time_to_entry("dementia", start=70, from_state="normal"),
        ),
        ("entries --start 70 --from normal", lambda p: p.entries(start=70, from_state="normal")),
    ],
)
def test_each_quantity_is_the_librarys(command, saved, example_fit, arguments, ask):
    wanted = ask(sojourn.predict(example_fit, {"sex": "female", "apoe4": 1}, draws=100)).table()
    assert command("predict", saved, *arguments.split(), *PROFILE, "--draws", 100, "--json").json == wanted.to_dict(
        "records"
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("probabilities --start 70", "needs --end"),
        ("probabilities --start 70 --end 80 --discount 0.03", "does not take --discount"),
        ("probabilities --start 70 --end soon", '"soon"'),
        ("probabilities --start 70 --end 80 --set sex", "NAME=VALUE"),
        ("probabilities --start 70 --end 80 --set sex=male", "two values"),
        ("probabilities --start 70 --end 80 --level 95", "between 0 and 1"),
        ("chances", "probabilities"),
    ],
)
def test_bad_options_are_status_2(command, saved, arguments, words):
    result = command("predict", saved, *arguments.split(), *PROFILE)
    assert (result.status, result.out) == (2, "")
    assert words in result.err


def test_simulate_writes_what_fit_reads(command, saved, tmp_path):
    design = ["--subjects", 900, "--entry", "70,85", "--set", "sex=female,male", "--set", "apoe4=0:0.7,1:0.3"]
    assert command("simulate", saved, "--out", tmp_path / "made.csv", *design).status == 0
    assert command("fit", MODEL, tmp_path / "made.csv", "--json").json["subjects"] == 900


def test_example_copies_its_files_and_overwrites_no_work(command, tmp_path):
    assert "SIMULATED" in command("example", "--copy-to", tmp_path, "--out", tmp_path / "report.html").out
    assert "Does the model fit?" in (tmp_path / "report.html").read_text()
    (tmp_path / "model.toml").write_text("mine")
    assert command("example", "--copy-to", tmp_path).status == 2
    assert (tmp_path / "model.toml").read_text() == "mine"


def test_help_loads_nothing_heavy():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "sojourn", "--help"], capture_output=True, text=True, check=True
    )
    assert "simulate" in result.stdout
    assert not {"numpy", "pandas", "numba", "pydantic"} & {
        line.rpartition("|")[2].strip() for line in result.stderr.splitlines()
    }


def test_every_public_name_loads():
    assert all(getattr(sojourn, name) for name in sojourn.__all__)
    assert dir(sojourn) == sojourn.__all__
    assert not hasattr(sojourn, "fitt")
