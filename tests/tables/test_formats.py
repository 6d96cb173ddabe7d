"""Other programs' files are read as those programs show them, or refused with the cause."""

import bz2
import gzip
import lzma
import os
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars
import pyreadstat
import pytest
import xlwt

import sojourn
from sojourn._tables import archives

from support.cohorts import cohort, intercepts, model, quiet_fit

pytestmark = pytest.mark.filterwarnings("ignore::sojourn.SojournWarning")
R = Path(__file__).parents[1] / "fixtures" / "r"
PLAIN = pd.read_csv(R / "plain.csv")
VALUES = intercepts() | {"well -> ill: x": 0.4}


def dated(formula="x", **data):
    return model(formula, data={"date": "visit", "death": "died"} | data)


def value(source, **data):
    return sojourn.minus2loglik(dated(**data), source, VALUES)


with warnings.catch_warnings(action="ignore"):
    RIGHT = value(PLAIN)


@pytest.mark.parametrize(
    "frame",
    ["berlin", "auckland", "unzoned", "posixlt", "labelled_state", "labelled_x", "na_values", "na_range", "scaled_x"],
)
def test_the_classes_of_r(frame):
    assert value(R / "frames.rds", sheet=frame) == pytest.approx(RIGHT, rel=1e-12)


def test_what_a_model_does_not_use_cannot_stop_an_r_file():
    assert value(R / "workspace.RData") == value(R / "frames.rds", sheet="cluttered") == pytest.approx(RIGHT, rel=1e-12)
    assert "nested values" in sojourn.check(dated("two", sheet="cluttered"), R / "frames.rds").problems[0]


def test_guesses_about_r_columns_are_noted():
    assert "no known time zone" in " ".join(sojourn.check(dated(sheet="unzoned"), R / "frames.rds").notes)
    assert "its numbers are used" in " ".join(sojourn.check(dated(sheet="labelled_x"), R / "frames.rds").notes)


def test_a_tie_among_frames_is_refused_with_all_their_names(command):
    with pytest.raises(sojourn.InputError, match=r'11 data frames .*"berlin".*"cluttered".*sheet = "berlin"'):
        value(R / "frames.rds")
    with pytest.raises(sojourn.InputError, match='Did you mean "berlin"'):
        value(R / "frames.rds", sheet="berlim")
    assert 'sheet = "berlin"' in command("init", R / "frames.rds", "--sheet", "berlin").out


def test_a_sheet_is_chosen_by_name_or_with_a_note(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        PLAIN[:4].to_excel(book, sheet_name="Old", index=False)
        PLAIN.to_excel(book, sheet_name="2024", index=False)
    assert value(path, sheet=2024) == pytest.approx(RIGHT)
    with pd.ExcelWriter(path) as book:
        PLAIN[["id"]].to_excel(book, sheet_name="People", index=False)
        PLAIN.to_excel(book, sheet_name="Visits", index=False)
    assert 'Read the sheet "Visits", and not "People"' in sojourn.check(dated(), path).notes[0]


def workbook(path, cell, content):
    PLAIN.assign(unused=1).to_excel(path, index=False)
    book = openpyxl.load_workbook(path)
    book.active[cell] = content
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("cell", "content", "words"),
    [
        ("D6", "#VALUE!", r'row 5 \(line 6\): "died" is #VALUE!'),
        ("C7", "#REF!", '"state" is #REF!'),
        ("A3", "#REF!", '"id" is #REF!'),
        ("E2", "#DIV/0!", '"x" is #DIV/0!'),
        ("C3", '="ill"', "a formula with no stored value"),
    ],
)
def test_a_faulty_cell_is_no_blank(tmp_path, cell, content, words):
    with pytest.raises(sojourn.InputError, match=words):
        value(workbook(tmp_path / "book.xlsx", cell, content))


def test_faulty_cells_that_do_no_harm(tmp_path):
    assert value(workbook(tmp_path / "book.xlsx", "F3", "#REF!")) == pytest.approx(RIGHT)
    assert value(workbook(tmp_path / "book.xlsx", "E3", "#REF!"), missing={"x": "#REF!"}) == pytest.approx(RIGHT)
    found = sojourn.check(dated(), workbook(tmp_path / "book.xlsx", "D4", "#N/A"))
    assert 'Took #N/A in "died" to be missing, in 1 row.' in found.notes


def test_errors_in_old_excel_and_opendocument_files(tmp_path):
    cells = [list(PLAIN), *PLAIN.fillna("").astype(str).to_numpy().tolist()]
    book = xlwt.Workbook()
    sheet = book.add_sheet("Visits", cell_overwrite_ok=True)
    for row, column in np.ndindex(len(cells), 5):
        sheet.write(row, column, cells[row][column])
    sheet.row(5).set_cell_error(3, "#VALUE!")
    book.save(tmp_path / "old.xls")

    cells = [[f'<table:table-cell office:value-type="string"><text:p>{c}</text:p>' for c in row] for row in cells]
    cells[5][3] = (
        '<table:table-cell table:formula="of:=A1+1" office:value-type="string" office:string-value="" '
        'calcext:value-type="error"><text:p>#VALUE!</text:p>'
    )
    body = "".join(f"<table:table-row>{'</table:table-cell>'.join([*row, ''])}</table:table-row>" for row in cells)
    spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text", "calcext"))
    with zipfile.ZipFile(tmp_path / "open.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        table = f'<table:table table:name="Visits">{body}</table:table>'
        archive.writestr("content.xml", f"<office:document-content {spaces}>{table}</office:document-content>")
    for name in ("old.xls", "open.ods"):
        with pytest.raises(sojourn.InputError, match=r'line 6\): "died" is #\w+!'):
            value(tmp_path / name)


@pytest.mark.parametrize(
    ("write", "suffix", "spelling", "origin", "unit"),
    [
        (pyreadstat.write_dta, "dta", "%td", "1960-01-01", "D"),
        (pyreadstat.write_dta, "dta", "%tdDD/NN/CCYY", "1960-01-01", "D"),
        (pyreadstat.write_dta, "dta", "%-tdnn/dd/CCYY", "1960-01-01", "D"),
        (pyreadstat.write_dta, "dta", "%tcDDmonCCYY_HH:MM", "1960-01-01", "ms"),
        (pyreadstat.write_xport, "xpt", "WORDDATE18.", "1960-01-01", "D"),
        (pyreadstat.write_sav, "sav", "SDATE10", "1582-10-14", "s"),
    ],
)
def test_any_format_of_dates(tmp_path, write, suffix, spelling, origin, unit):
    def numbers(name):
        return (PLAIN[name].fillna("NaT").to_numpy().astype("M8[D]") - np.datetime64(origin)) / np.timedelta64(1, unit)

    frame = PLAIN.assign(visit=numbers("visit"), died=numbers("died"))
    write(frame, str(path := tmp_path / f"visits.{suffix}"), variable_format={"visit": spelling, "died": spelling})
    assert value(path) == pytest.approx(RIGHT, rel=1e-12)


@pytest.mark.parametrize(
    "spelling", ["%d%b%Y:00:00:00", "%Y-%m-%d 00:00:00 UTC", "%Y-%m-%d 00:00:00+00", "%Y-%m-%d 23:30:00 -0500"]
)
def test_dates_as_databases_write_them(spelling):
    frame = PLAIN.assign(**{name: pd.to_datetime(PLAIN[name]).dt.strftime(spelling) for name in ("visit", "died")})
    assert value(frame) == pytest.approx(RIGHT, rel=1e-12)


@pytest.mark.parametrize("text", ["Unknown", "99 = Don't know", "Missing/unknown"])
def test_a_label_for_unknown_is_no_number_even_if_all_values_have_labels(tmp_path, text):
    scores = PLAIN.assign(score=[0, 99, 0.5, 1, 0, 1])
    labels = {"score": {0: "None", 0.5: "Some", 1: "Some", 99: text}}
    pyreadstat.write_sav(scores, str(tmp_path / "scores.sav"), variable_value_labels=labels)
    marked = dated("1").replace(markers={"score": {"family": "normal", "states": {"well": "1", "ill": "1"}}})
    values = intercepts() | {f"score in {s}: {p}": 0.3 for s in ("well", "ill") for p in ("Intercept", "log_sd")}
    found, right = (
        sojourn.minus2loglik(marked, own, values) for own in (tmp_path / "scores.sav", scores.replace(99, np.nan))
    )
    assert found == pytest.approx(right)


SMOKING = ["never", "former", "current"]
SMOKERS = cohort(80).assign(g=lambda d: d.group.map(dict(zip("abc", SMOKING, strict=True))))


def declared(kind, tmp_path):
    if kind == "pandas":
        return SMOKERS.astype({"g": pd.CategoricalDtype([*SMOKING, "unused"])})
    if kind == "polars":
        return polars.DataFrame(SMOKERS.to_dict("list")).with_columns(polars.col("g").cast(polars.Enum(SMOKING)))
    coded = SMOKERS.assign(g=SMOKERS.g.map(SMOKING.index))
    pyreadstat.write_dta(coded, str(tmp_path / "g.dta"), variable_value_labels={"g": dict(enumerate(SMOKING))})
    return tmp_path / "g.dta"


@pytest.mark.parametrize("kind", ["pandas", "polars", "stata"])
def test_a_declared_order_of_levels_is_kept_only_on_request(kind, tmp_path):
    source = declared(kind, tmp_path)
    as_released, asked = quiet_fit(model("g"), source), quiet_fit(model("g", data={"level_order": "declared"}), source)
    assert list(as_released.parameters().parameter[1:3]) == ["well -> ill: g[T.former]", "well -> ill: g[T.never]"]
    assert 'level_order = "declared"' in as_released.notes[0]
    listed = quiet_fit(model("g", levels={"g": SMOKING}), SMOKERS)
    pd.testing.assert_frame_equal(asked.parameters(), listed.parameters())
    assert not asked.notes
    assert not quiet_fit(model("g", data={"level_order": "sorted"}), source).notes
    assert list(quiet_fit(asked, SMOKERS).parameters().parameter) == list(asked.parameters().parameter)


@pytest.mark.parametrize("frame", ["labelled_x", "factor_x"])
def test_a_declared_order_in_r(frame):
    values = intercepts() | {"well -> ill: x[T.former]": 0.4, "well -> ill: x[T.current]": 0.8}
    asked = dated(sheet=frame, level_order="declared")
    assert sojourn.minus2loglik(asked, R / "frames.rds", values) == pytest.approx(RIGHT)


@pytest.mark.parametrize(("suffix", "pack"), [("gz", gzip.compress), ("bz2", bz2.compress), ("xz", lzma.compress)])
def test_compressed_files(tmp_path, suffix, pack):
    (path := tmp_path / f"visits.csv.{suffix}").write_bytes(pack((R / "plain.csv").read_bytes()))
    assert value(path) == pytest.approx(RIGHT)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(sojourn.InputError, match="Cannot unpack"):
        value(path)


def test_archives(tmp_path, monkeypatch):
    with zipfile.ZipFile(path := tmp_path / "study.zip", "w") as archive:
        archive.writestr("README.txt", "Made up")
        archive.writestr("__MACOSX/._frames.rds", "")
        archive.write(R / "frames.rds", "../frames.rds")
    assert value(path, sheet="berlin") == pytest.approx(RIGHT)
    with zipfile.ZipFile(path, "a") as archive:
        archive.write(R / "plain.csv", "data/visits.csv")
    with pytest.raises(sojourn.InputError, match="3 files"):
        value(path)
    assert value(path, sheet="data/visits.csv") == pytest.approx(RIGHT)
    monkeypatch.setattr(archives, "LARGEST_UNPACKED", 100)
    with pytest.raises(sojourn.InputError, match="over 100 bytes"):
        value(path, sheet="data/visits.csv")


def test_redirected_output_keeps_every_letter(tmp_path):
    PLAIN.replace("ill", "Aβ+").to_csv(tmp_path / "visits.csv", index=False)
    command = [sys.executable, "-m", "sojourn", "init", tmp_path / "visits.csv"]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, check=True)
    assert '"well -> Aβ+"' in done.stdout.decode("utf-8")
