"""Every ordinary file gives the fit of a clean one, and an ambiguous one a message."""

import json
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import sojourn
from sojourn._tables.formats import workbooks

from support.cohorts import cohort, estimates, intercepts, model

pytestmark = pytest.mark.filterwarnings(
    "ignore:(Read the|Took|The file is not|Skipped|Carried|Left|Added|Surv|.*from dates):sojourn.SojournWarning"
)
CLEAN = (
    cohort(25)
    .round(4)
    .assign(id=lambda d: "P" + d.id.astype(str), group=lambda d: d.group.map({"a": "north", "b": "süd", "c": "west"}))
)
CLEAN.loc[5, "z"] = np.nan
CODES = {"state": {1: "well", 2: "ill", 3: "dead"}}
MODEL = model("x + z + group", codes=CODES)
VALUES = intercepts() | {
    f"well -> ill: {k}": v for k, v in {"x": 0.5, "z": 0.3, "group[T.süd]": -0.4, "group[T.west]": 0.7}.items()
}
CODED = CLEAN.assign(state=CLEAN.state.map({"well": 1, "ill": 2, "dead": 3}))
TEXT = CLEAN.to_csv(index=False)


def value(source, of=MODEL):
    return sojourn.minus2loglik(of, source, VALUES)


def saved(tmp_path, content, name="visits.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


def shouting(column):
    return column.where(column.index % 4 > 0, column.str.upper() + " ")


TEXTS = {
    "mark": TEXT.encode("utf-8-sig"),
    "utf-16": CLEAN.to_csv(index=False, sep="\t").encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-be"),
    "code page": TEXT.encode("cp1252"),
    "decomposed letters": TEXT.replace("ü", "u\u0308"),
    "windows lines": TEXT.replace("\n", "\r\n") + "\x1a",
    "old mac lines": TEXT.replace("\n", "\r"),
    "semicolons": CLEAN.to_csv(index=False, sep=";"),
    "decimal commas": "sep=;\n" + CLEAN.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": CLEAN.to_csv(index=False, decimal=","),
    "bars": CLEAN.to_csv(index=False, sep="|"),
    "aligned": CLEAN.to_string(index=False),
    "title": f'Visits, as of May; "final"\n\n# id and state are checked\n{TEXT}',
    "empty rows": TEXT.replace("\nP3,", "\n\n,,,,,\n  \nP3,") + "\n\n",
    "empty columns": "".join(f",{line},,\n" for line in TEXT.splitlines()),
    "index": CLEAN.to_csv(),
    "row names": "\n".join(f'"{n}",' * bool(n) + line for n, line in enumerate(TEXT.splitlines())),
    "joined files": TEXT[: TEXT.index("P9,")] + TEXT.partition("\n")[0] + "\n" + TEXT[TEXT.index("P9,") :],
    "spaces": TEXT.replace(",", " , "),
    "case": CLEAN.assign(state=shouting(CLEAN.state), group=shouting(CLEAN.group))
    .rename(columns=str.upper)
    .to_csv(index=False),
    "codes as decimals": CODED.astype({"state": float}).to_csv(index=False),
    "truth values": CLEAN.assign(x=CLEAN.x.map({0: "FALSE", 1: "TRUE"})).to_csv(index=False),
    "remarks": CLEAN.assign(remark='said "no",\nthen left').to_csv(index=False),
    **{
        f"missing as {word}": CLEAN.to_csv(index=False, na_rep=word)
        for word in ("NA", "n/a", ".", "NULL", "#N/A", "None", "-", "NaN")
    },
}


@pytest.mark.parametrize("kind", TEXTS)
def test_text_as_people_save_it(tmp_path, kind):
    assert value(saved(tmp_path, TEXTS[kind])) == pytest.approx(value(CLEAN), rel=1e-12)


def test_the_models_words_show_the_code_page(tmp_path):
    russian = sojourn.Model(
        states=["здоров", "умер"], transitions={"здоров -> умер": "1"}, values={"здоров -> умер: Intercept": 0}
    )
    assert (
        sojourn.minus2loglik(russian, saved(tmp_path, "id,age,state\n1,0,здоров\n1,2,здоров\n".encode("cp1251"))) == 4
    )


def days(separator, *numbers):
    return "\n".join(
        [separator.join(["id", "age", "state"]), *(separator.join(["1", n, "a"]) for n in ("0", *numbers))]
    )


@pytest.mark.parametrize(
    ("text", "decimal", "last"),
    [
        (days(",", "950", '"1,234.5"'), None, 1234.5),
        (days(";", "950", "1.234,5"), None, 1234.5),
        (days(";", "1 234,5"), None, 1234.5),
        (days(";", "1,234"), None, 1.234),
        (days(";", "1.234"), None, 1.234),
        (days(";", "950", "1.234"), ",", 1234),
        (days(";", "950", "1.234"), None, "decimal or in thousands"),
        (days(",", "950", '"1,234"'), None, "decimal or in thousands"),
        (days(";", "1,5", "2.5"), None, "mixes decimal marks"),
        (days(",", "1,5"), None, "line 3 has 4 values"),
    ],
)
def test_thousands_are_told_from_decimals_or_asked_about(tmp_path, text, decimal, last):
    survival = sojourn.Model(
        states=["a", "b"], data={"decimal": decimal}, transitions={"a -> b": "1"}, values={"a -> b: Intercept": 0}
    )
    if isinstance(last, str):
        with pytest.raises(sojourn.InputError, match=last):
            sojourn.minus2loglik(survival, saved(tmp_path, text))
    else:
        assert sojourn.minus2loglik(survival, saved(tmp_path, text)) == pytest.approx(2 * last)


def test_levels_that_only_look_like_mess_are_kept():
    for names in (["AA", "Aa", "aa"], ["+", "-", "None"]):
        data = CLEAN.assign(group=CLEAN.group.map(dict(zip(["north", "süd", "west"], names, strict=True))))
        assert len(sojourn.fit(model("group"), data).hazard_ratios()) == 2


@pytest.mark.parametrize(
    ("stray", "words"), [("<0.5", '"z" must be a number, but is "<0.5"'), (None, "numbers or dates with more")]
)
def test_words_among_numbers_never_make_a_factor(stray, words):
    column = CLEAN.z.astype(str).where(CLEAN.index != 9, stray) if stray else CLEAN.z.astype(str) + " kg"
    with pytest.raises(sojourn.InputError, match=words):
        value(CLEAN.assign(z=column))


def write_workbook(path):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        pd.DataFrame({"Notes": ["made up"]}).to_excel(book, sheet_name="Read me")
        CLEAN.to_excel(book, sheet_name="Visits", startrow=3, startcol=1)
        book.sheets["Visits"]["A1"] = "Visits"


def for_r(frame):
    """rdata writes only text that is held as Python objects."""
    text = dict.fromkeys(frame.select_dtypes(exclude="number"), object)
    return frame.astype(text).set_axis(frame.columns.astype(object), axis=1)


LABELS = {
    "state": {1: "Well", 2: "Poorly", 3: "Dead"},
    "group": {1: "north", 2: "süd", 3: "west"},
    "z": {-9: "Unknown"},
}
LABELLED = CODED.assign(group=CLEAN.group.map({"north": 1, "süd": 2, "west": 3}), z=CLEAN.z.fillna(-9))
WRITERS = {
    "xlsx": write_workbook,
    "parquet": CLEAN.to_parquet,
    "dta": lambda path: pyreadstat.write_dta(LABELLED, str(path), variable_value_labels=LABELS),
    "sav": lambda path: pyreadstat.write_sav(LABELLED, str(path), variable_value_labels=LABELS),
    "xpt": lambda path: pyreadstat.write_xport(CLEAN, str(path)),
    "rds": lambda path: rdata.write_rds(path, for_r(CLEAN)),
    "RData": lambda path: rdata.write_rda(path, {"other": for_r(CLEAN[["x"]]), "visits": for_r(CODED)}),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_other_programs_files(tmp_path, suffix):
    WRITERS[suffix](path := tmp_path / f"visits.{suffix}")
    assert value(path) == pytest.approx(value(CLEAN), rel=1e-12)
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(sojourn.InputError, match="visits"):
        value(path)


def test_a_workbook_that_unpacks_too_far_is_refused_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(workbooks, "LARGEST_WORKBOOK", 10_000)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet", "0" * 20_000)
    with pytest.raises(sojourn.InputError, match="unpacks to 20,000 bytes"):
        value(tmp_path / "big.xlsx")


def test_without_the_extra_the_message_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(__import__("sys").modules, "pyreadstat", None)
    with pytest.raises(sojourn.InputError, match=r"sojourn\[formats\]"):
        value(saved(tmp_path, "x", "visits.dta"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_model_files_from_windows(tmp_path, encoding):
    text = '# Café\r\nstates = ["a", "b"]\r\n[transitions]\r\n"a -> b" = "1"\r\n'
    assert sojourn.load_model(saved(tmp_path, text.encode(encoding), "model.toml")).transitions == {"a -> b": "1"}


BORN = pd.Timestamp("1990-03-04") + pd.to_timedelta(CLEAN.id.str[1:].astype(int) * 37, unit="D")
DATED = CLEAN.assign(born=BORN, seen=BORN + pd.to_timedelta((CLEAN.t * 365.25).round(), unit="D")).drop(columns="t")
AGED = CLEAN.assign(t=(DATED.seen - BORN).dt.days / 365.25)
AGEING = {"well -> ill: t": 0.2, **intercepts()}


def dated(frame, **data):
    return sojourn.minus2loglik(model("t", data=data), frame, AGEING)


@pytest.mark.parametrize(
    "form",
    [None, "%Y-%m-%d", "%Y-%m-%dT00:00:00Z", "%d/%m/%Y", "%m/%d/%Y 0:00", "%d.%m.%Y", "%d%b%Y", "%B %d, %Y", "%Y%m%d"],
)
def test_age_from_dates(tmp_path, form):
    source = saved(tmp_path, DATED.to_csv(index=False, date_format=form)) if form else DATED
    assert dated(source, date="seen", birth="born") == pytest.approx(dated(AGED), rel=1e-12)


def test_time_since_the_first_visit():
    since = AGED.assign(t=AGED.t - AGED.groupby("id").t.transform("min"))
    assert dated(DATED.rename(columns={"seen": "t"})) == pytest.approx(dated(since), rel=1e-12)


def test_deaths_and_last_news_in_their_own_columns():
    visits = DATED[DATED.state != "dead"]
    died = visits.id.map(DATED[DATED.state == "dead"].set_index("id").seen)
    news = visits.groupby("id").seen.transform("max") + pd.Timedelta(days=100)
    alive = AGED.groupby("id").tail(1).query("state != 'dead'").assign(t=lambda d: d.t + 100 / 365.25, state="alive")
    columns = {"date": "seen", "birth": "born", "death": "died"}
    assert dated(visits.assign(died=died), **columns) == pytest.approx(dated(AGED), rel=1e-12)
    assert dated(visits.assign(died=died, news=news), last_alive="news", **columns) == pytest.approx(
        dated(pd.concat([AGED, alive]))
    )


@pytest.mark.parametrize(
    ("dates", "order", "outcome"),
    [
        (["01/02/2020", "03/02/2020"], None, "day or the month first"),
        (["01/02/2020", "03/02/2020"], "dmy", 2),
        (["01/02/2020", "03/02/2020"], "mdy", 60),
        (["01/02/2020", "13/02/2020"], None, 12),
        (["13/02/2020", "02/14/2020"], None, "row 2.*must be a date"),
        (["13/02/20", "14/02/20"], None, "four digits"),
    ],
)
def test_the_order_of_day_and_month(dates, order, outcome):
    survival = sojourn.Model(
        states=["a", "b"], data={"date_order": order}, transitions={"a -> b": "1"}, values={"a -> b: Intercept": 0}
    )
    data = pd.DataFrame({"id": 1, "age": dates, "state": "a"})
    if isinstance(outcome, str):
        with pytest.raises(sojourn.InputError, match=outcome):
            sojourn.minus2loglik(survival, data)
    else:
        assert sojourn.minus2loglik(survival, data) == pytest.approx(2 * outcome / 365.25)


def test_written_text_cannot_become_a_formula_and_reads_back(command, tmp_path):
    (tmp_path / "model.toml").write_text(
        'states = ["=1+1", "@b"]\ndata.subject = "+id"\n'
        'transitions."=1+1 -> @b" = "1"\nvalues."=1+1 -> @b: '
        'Intercept" = -1'
    )
    assert command("simulate", tmp_path / "model.toml", "--out", tmp_path / "made.csv").status == 0
    cells = (tmp_path / "made.csv").read_text().replace("\n", ",").split(",")
    assert not any(cell.startswith(("=", "+", "@")) for cell in cells)
    assert estimates(sojourn.fit(tmp_path / "model.toml", tmp_path / "made.csv")).item() == pytest.approx(-1, abs=0.15)


def test_an_interrupted_run_leaves_the_old_file_whole(command, tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    (tmp_path / "made.csv").write_text("old")
    monkeypatch.setattr("os.fsync", interrupt)
    assert command("simulate", "shi2024", "--out", tmp_path / "made.csv").status != 0
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"made.csv": "old"}


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: sojourn.Model(states=list(map(str, range(201))), transitions={"0 -> 1": "1"}), "at most 200"),
        (lambda: model("x + " * 2000 + "x"), "5,000 characters"),
        (lambda: model("I(" + "-" * 50 + "x)"), "nest 40 deep"),
        (
            lambda: sojourn.fit(
                model("C(a):C(b)"), pd.concat([CLEAN] * 3).assign(a=lambda d: d.index % 61, b=lambda d: d.index % 59)
            ),
            "limit is 2,000",
        ),
        (lambda: sojourn.predict("jack2016", {"sex": "male"}, draws=10**9), "1,000,000"),
        (lambda: sojourn.simulate("shi2024", every=1e-9), "limit"),
        (lambda: sojourn.project("davis2018", from_state="mci", start=65, years=1e9), "limit"),
    ],
)
def test_limits_are_refused_at_once(attempt, words):
    with pytest.raises(sojourn.InputError, match=words):
        attempt()


def test_check_lists_every_problem_and_the_moves(command, tmp_path):
    (tmp_path / "model.toml").write_text('states = ["a", "b"]\ntransitions."a -> b" = "x"')
    lines = (
        "id,age,state,x 1,0,a,0 1,1,c,0 1,2,b,0 2,0,a,one 2,1,a,1 2,2,a,1 "
        "3,0,b,1 3,1,a,1 4,0,a,1 4,soon,b,1 5,0,a,0 5,0,b,0"
    )
    result = command("check", tmp_path / "model.toml", saved(tmp_path, lines.replace(" ", "\n")), "--json")
    found = json.loads(result.out)
    assert result.status == 2
    assert sorted(problem.partition(" (")[0] for problem in found["problems"]) == [
        f"Subject {subject}, row {row}" for subject, row in ((1, 2), (2, 4), (3, 8), (4, 10), (5, 12))
    ]
    assert {(row["from"], row["to"]): row["count"] for row in found["transitions"]} == {("a", "a"): 1, ("a", "b"): 1}
    assert command("check", *sojourn.example()).out.startswith("No problems.")


def test_init_drafts_a_model_that_fits(command, tmp_path):
    assert command("init", sojourn.example()[1], "--out", tmp_path / "model.toml").status == 0
    drafted, true = sojourn.load_model(tmp_path / "model.toml"), sojourn.load_model(sojourn.example()[0])
    assert (drafted.states, drafted.data, drafted.codes, list(drafted.transitions)) == (
        true.states,
        true.data,
        true.codes,
        list(true.transitions),
    )
    assert command("fit", tmp_path / "model.toml", sojourn.example()[1], "--json").json["converged"]
    assert command("init", sojourn.example()[1], "--out", tmp_path / "model.toml").status == 2


@pytest.mark.parametrize("note", ['5" tall, 6" wide', '"a, b",c', '"a" "b, c"'])
def test_a_separator_outside_proper_quotes_is_refused(note, tmp_path):
    (path := tmp_path / "visits.csv").write_text(f'id,note,t,state\n1,"x, ""y""",0,well\n1,{note},1,ill\n')
    with pytest.raises(sojourn.InputError, match="line 3 has 5 values"):
        sojourn.check(model(), path)
