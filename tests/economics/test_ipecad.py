"""The bundled analyses, against the output of IPECAD's own R code."""

import json

import pandas as pd
import pytest

import sojourn

from support.reference import FOLDER, needs_reference

PEER = FOLDER / "peers" / "ipecad"
TABLES = {"icer": "us2019_ssa", "adace": "us2016_cdc"}
SCENARIOS = [
    "icer",
    "adace",
    "icer_effect_23",
    "icer_svedem_progression",
    "icer_svedem_mortality",
    "icer_svedem_both",
    "icer_B_waning",
    "icer_C_stop_effect_kept",
    "icer_D_stop_effect_wanes",
    "icer_E_stop_effect_lost",
    "icer_ctad",
    "icer_ctad_C",
    "icer_ctad_D",
    "icer_ctad_noncarrier",
    "icer_no_half_cycle",
    "icer_undiscounted",
]
PARTS = {
    "mci": ("years", "mci"),
    "mil": ("years", "mild"),
    "mod": ("years", "moderate"),
    "sev": ("years", "severe"),
    "instit": ("years_in_setting", "institution"),
    "ontx": ("years_treated", "all"),
    "qaly_ic": ("qalys", "carer"),
    "cost_hc": ("cost", "health_care"),
    "cost_sc": ("cost", "social_care"),
    "cost_ic": ("cost", "informal_care"),
}


@pytest.fixture
def life_table(tmp_path):
    def write(base):
        wide = pd.read_csv(PEER / "data.csv").query(f"table == '{TABLES[base]}'")
        wide.melt("age", ["male", "female"], "sex", "qx").to_csv(tmp_path / "deaths.csv", index=False)
        return tmp_path / "deaths.csv"

    return write


def expected(name):
    return json.loads((PEER / "expected.json").read_text())["scenarios"][name]


@needs_reference
@pytest.mark.parametrize("name", SCENARIOS)
def test_each_scenario_and_its_parts(name, life_table):
    base, _, scenario = name.partition("_")
    result = sojourn.economics(f"ipecad-{base}", scenario=scenario or None, life_table=life_table(base), draws=0)
    theirs, parts = expected(name), result.breakdown().set_index(["strategy", "outcome", "part"])["value"]
    for own in result.table().to_dict("records"):
        arm = theirs[own["name"]]
        assert [own["life_years"], own["qalys"], own["cost"]] == pytest.approx([arm["ly"], arm["qaly"], arm["cost"]])
        found = {key: parts.get((own["name"], *part), 0.0) for key, part in PARTS.items()}
        assert found == pytest.approx({key: arm[key] for key in PARTS})
    assert result.comparisons()["icer"][0] == pytest.approx(theirs["icer"])


@needs_reference
@pytest.mark.parametrize("base", TABLES)
def test_the_trace(base, life_table):
    trace = sojourn.economics(f"ipecad-{base}", life_table=life_table(base), draws=0).trace()
    theirs = pd.read_csv(PEER / "trace.csv").query("scenario == @base").set_index(["arm", "cycle"])
    columns = {
        "milon_c": "state == 'mild' and treatment == 'on'",
        "mciof_c": "state == 'mci' and treatment == 'off' and setting == 'community'",
        "sev_i": "state == 'severe' and setting == 'institution'",
        "dth": "state == 'dead'",
    }
    for column, condition in columns.items():
        ours = trace.query(condition).groupby(["strategy", "year"])["share"].sum().reindex(theirs.index, fill_value=0)
        assert ours.to_numpy() == pytest.approx(theirs[column].to_numpy(), abs=1e-9), column


@needs_reference
def test_the_command_takes_another_life_table(command, life_table):
    found = command("economics", "ipecad-icer", "--life-table", life_table("icer"), "--draws", 0, "--json").json
    assert [own["name"] for own in found["strategies"]] == ["control", "treated"]
    assert found["strategies"][1]["qalys"] == pytest.approx(expected("icer")["treated"]["qaly"])
    assert found["icer"] == pytest.approx(expected("icer")["icer"])


@pytest.mark.parametrize("base", TABLES)
def test_the_bundled_ones_give_credit_and_say_what_is_assumed(command, base):
    run = command("economics", f"ipecad-{base}", "--draws", 200, "--json")
    assert all(word in run.err.replace("\n", " ") for word in ("Handels", "CC BY 4.0", "ASSUMED"))
    assert run.json["probabilistic"]["draws"] == 200
    assert 0.2 < run.json["comparisons"][0]["qalys"] < 1
