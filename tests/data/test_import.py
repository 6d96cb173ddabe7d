"""The importers, on made files."""

import numpy as np
import pandas as pd
import pytest

import sojourn

from support.cohorts import cohort, quiet_fit, rows
from support.nacc import made_nacc
from support.reference import FOLDER, case, needs_reference

NACC = rows("""
    NACCID,VISITYR,VISITMO,VISITDAY,BIRTHYR,BIRTHMO,SEX,EDUC,NACCNE4S,NACCUDSD,NACCETPR,CDRGLOB,RESIDENC,NACCDIED,NACCYOD,NACCMOD,NPADNC
    A,2010,6,15,1930,6,2,8,1,1,88,0,1,1,2014,6,2
    A,2011,6,15,1930,6,2,8,1,2,8,0.5,3,1,2014,6,2
    A,2012,6,15,1930,6,2,8,1,4,1,1,9,1,2014,6,2
    A,2013,6,15,1930,6,2,8,1,4,1,99,4,1,2014,6,2
    A,2014,6,25,1930,6,2,8,1,4,99,3,4,1,2014,6,2
    B,2010,1,15,1940,1,1,99,9,3,8,0.5,-4,0,8888,88,-4
    B,2011,1,15,1940,1,1,99,9,8,8,0,1,0,8888,88,-4
    B,2012,1,15,1940,1,1,99,9,4,8,2,1,0,8888,88,-4
    C,2010,3,15,1935,3,1,12,0,4,1,2,1,1,9999,99,8
    D,2010,3,15,1935,3,1,12,0,1,88,0,1,1,2012,99,1
""")


@pytest.mark.parametrize("layout", ["older", "newer"])
def test_nacc_states_deaths_and_codes(layout):
    source = NACC
    if layout == "newer":
        dates = pd.to_datetime(NACC[["VISITYR", "VISITMO", "VISITDAY"]].set_axis(["year", "month", "day"], axis=1))
        source = NACC.drop(columns=["VISITYR", "VISITMO", "VISITDAY"]).rename(columns={"SEX": "NACCSEX"})
        source["VISITDATE"] = dates.dt.strftime("%m/%d/%Y")
    visits, notes = sojourn.import_cohort("nacc", source)
    assert visits.state.tolist() == [
        "normal",
        "mci",
        "mild",
        "severe",
        "dead",
        "non-ad",
        "non-ad",
        "moderate",
        "normal",
        "dead",
    ]
    assert visits.age.tolist() == pytest.approx(
        [80, 81, 82, 84 + 10 / 365, 84 + 13 / 365, 70, 72, 75, 75, 77.3], abs=0.004
    )
    assert visits.institution.fillna(-1).tolist()[:6] == [0, 0, -1, 1, -1, -1]
    assert visits.education.fillna(-1).tolist()[4:8] == [8, -1, -1, 12]
    assert visits.autopsy.dropna().to_dict() == {4: "present", 9: "absent"}
    for words in (
        "1 row with behavioural",
        "1 row of AD dementia with no CDR",
        "1 death with no year",
        "1 death midway",
    ):
        assert any(words in note for note in notes)


def test_a_nacc_value_outside_the_dictionary_is_named():
    with pytest.raises(sojourn.InputError, match="Subject B, row 6: NACCUDSD is 5"):
        sojourn.import_cohort("nacc", NACC.replace({"NACCUDSD": {3: 5}}))


def test_a_nacc_file_goes_on_through_phase_one_and_a_projection(command, tmp_path):
    frame, made = made_nacc(1500)
    frame.to_csv(tmp_path / "nacc.csv", index=False)
    assert (
        "Imported 1,500 subjects"
        in command("import", "nacc", tmp_path / "nacc.csv", "--out", tmp_path / "visits.csv").err
    )
    visits = pd.read_csv(tmp_path / "visits.csv")
    assert visits.state.tolist() == made.state.tolist()
    assert np.abs(visits.age - made.age).max() < 0.05
    quiet_fit("davis2018-phase1", tmp_path / "visits.csv").save(tmp_path / "fit.json")
    design = ["--from", "normal", "--start", 65, "--years", 30, "--effect", "normal -> mci=0.8", "--json"]
    table = pd.DataFrame(command("project", tmp_path / "fit.json", *design).json).set_index(["outcome", "state"])
    assert table.difference_upper["cases", "dementia"] < 0
    assert table.control_lower["side_years", "institution"] > 0


def test_adnimerge():
    source = rows(
        "RID,AGE,Years_bl,DX,PTGENDER,APOE4,ABETA \n 2,70,0,NL,Male,1,>1700 \n 2,70,0.5,,Male,1, \n 2,70,1,NL to "
        "MCI,Male,1,900"
    )
    visits, notes = sojourn.import_cohort("adnimerge", source)
    assert visits[["id", "age", "state", "sex", "abeta"]].to_numpy().tolist() == [
        ["2", 70, "normal", "male", 1700],
        ["2", 71, "mci", "male", 900],
    ]
    assert visits.abeta_limit.fillna("").tolist() == ["above", ""]
    assert "Dropped 1 row with no diagnosis." in notes


def test_one_row_for_each_person():
    source = rows(
        "dementia,death,e,l,r,t,x \n 1,1,70,72,74,75,1 \n 0,0,70,73,73,76,0 \n 1,0,70,70,71,72,0 \n 0,1,70,70,70,70,1"
    )
    visits, _ = sojourn.import_cohort("one-row", source)
    assert visits.groupby("id").state.agg(" ".join).tolist() == [
        "healthy healthy dementia dead", "healthy healthy alive", "healthy dementia dementia", "healthy dead",
    ]  # fmt: skip
    with pytest.raises(sojourn.InputError, match=r"row 1.*in that order"):
        sojourn.import_cohort("one-row", source.assign(l=80))


@needs_reference
def test_paquid_by_person_gives_the_reference_fit(command, tmp_path):
    names = ["--rename", "certif=certificate", "--rename", "gender=male"]
    assert (
        command(
            "import", "one-row", FOLDER / "data" / "paquid-one-row-each.csv", "--out", tmp_path / "visits.csv", *names
        ).status
        == 0
    )
    model, _, expected = case("paquid-weibull")
    found = command("fit", model, tmp_path / "visits.csv", "--json").json
    assert found["minus2loglik"] == pytest.approx(expected["minus2loglik"], abs=0.001)


def test_wide(tmp_path):
    long = (
        cohort(20)
        .round(4)
        .rename(columns={"t": "age", "x": "apoe4"})
        .assign(id=lambda d: d.id.astype(str).str.zfill(3))
    )
    wide = long.assign(n=long.groupby("id").cumcount() + 4).pivot(
        index=["id", "apoe4", "group"], columns="n", values=["age", "state", "z"]
    )
    wide.columns = [f"{stem}{'_' * (stem == 'z')}{number}" for stem, number in wide.columns]
    wide.to_csv(tmp_path / "wide.csv")
    visits, _ = sojourn.import_cohort("wide", tmp_path / "wide.csv")
    assert visits[long.columns].to_numpy().tolist() == long.to_numpy().tolist()
    with pytest.raises(sojourn.InputError, match='no columns "year1"'):
        sojourn.import_cohort("wide", tmp_path / "wide.csv", time="year")


def test_nacc_takes_each_value_from_whichever_version_of_the_forms_has_it():
    mixed = NACC.assign(NACCSEX=NACC.SEX, VISITDATE=[f"{y}-{m}-{d}" for y, m, d in NACC.iloc[:, 1:4].to_numpy()])
    mixed.loc[5:, "SEX"] = -4
    mixed.loc[1::2, ["VISITYR", "VISITMO", "VISITDAY"]] = -4
    mixed.loc[::2, "VISITDATE"] = "-4"
    pd.testing.assert_frame_equal(*(sojourn.import_cohort("nacc", own).visits for own in (mixed, NACC)))
