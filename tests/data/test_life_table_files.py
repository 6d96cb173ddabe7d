"""Life tables in the layouts that their publishers use. The rates are made up."""

import numpy as np
import pandas as pd
import pytest

import sojourn

from support.cohorts import quiet_fit, rows

AGES = np.arange(101)
RATES = {"male": 0.0001 * np.exp(0.085 * AGES), "female": 0.00005 * np.exp(0.088 * AGES)}


def mortal(**table):
    return sojourn.Model(
        states=["alive", "dead"],
        data={"exact": ["dead"]},
        transitions={"alive -> dead": "offset(log(life_table))"},
        values={"alive -> dead: Intercept": 0},
        life_table=table,
    )


def survival(model, sex=None, start=60, end=95):
    prediction = sojourn.predict(model, profile={"sex": sex} if sex else {})
    return prediction.occupancy(start=start, end=end, from_state="alive").table().estimate[0]


def right(sex, factor=1):
    return pytest.approx(np.exp(-factor * RATES[sex][60:95].sum()), rel=1e-7)


def grid(cells):
    return pd.DataFrame([dict(enumerate(row)) for row in cells], dtype=object)


def hmd(path, sex, years=(2020,), rates=None):
    lines = [f"Made-up, Life tables (period 1x1), {sex.title()}s\tLast modified: 01 Jan 2024;  Protocol: v6", ""]
    lines.append("  Year          Age         mx       qx    ax      lx      dx      Lx       Tx     ex")
    for factor, year in enumerate(years, start=1):
        for age, rate in zip([*AGES[:-1], "100+"], factor * RATES[sex] if rates is None else rates, strict=True):
            lines.append(f"  {year}  {age:>10}  {rate}  0.1  0.50  900  9  895  16000  17.70")
    path.write_text("\n".join(lines))
    return str(path)


def test_hmd_files_for_each_sex_and_one_of_their_years(tmp_path):
    files = {sex: hmd(tmp_path / f"{sex}.txt", sex, (2019, 2020)) for sex in RATES}
    assert survival(mortal(file=files, year=2020, sex="sex"), "F") == right("female", 2)
    assert survival(mortal(file=files, year=2019, sex="sex"), "male") == right("male")
    with pytest.raises(sojourn.InputError, match=r"2019 to 2020.*year = 2020"):
        survival(mortal(file=files, sex="sex"), "male")
    with pytest.raises(sojourn.InputError, match='for "male", but that table is for "female"'):
        survival(mortal(file={"male": files["female"]}, year=2020, sex="sex"), "male")


def test_a_table_for_one_sex_does_not_serve_the_other_in_silence(tmp_path):
    path = hmd(tmp_path / "f.txt", "female")
    with pytest.raises(sojourn.InputError, match='life table has "female"'):
        survival(mortal(file=path, sex="sex"), "male")
    with pytest.warns(sojourn.SojournWarning, match="is for females, and is used for everyone"):
        assert survival(mortal(file=path)) == right("female")


def test_hmd_death_rates(tmp_path):
    lines = ["Made-up, Death rates (period 1x1)", "", "Year Age Female Male Total"]
    lines += [f"2015-2019 {age} {RATES['female'][age]} {RATES['male'][age]} 0.1" for age in AGES] + [
        "2015-2019 101+ . . ."
    ]
    (tmp_path / "Mx.txt").write_text("\n".join(lines))
    assert survival(mortal(file=str(tmp_path / "Mx.txt"), year=2017, sex="sex"), "male") == right("male")


@pytest.mark.parametrize("suffix", ["xlsx", "csv"])
def test_cdc(tmp_path, suffix):
    cells = [
        ["Table 2. Life table for males: Made-up, 2020"],
        ["Age (years)", "Probability of dying", "Number surviving"],
    ]
    cells += [[None, "qx", "lx", "dx", "Lx", "Tx", "ex"]]
    cells += [[f"{age}\u2013{age + 1}", -np.expm1(-RATES["male"][age]), "100,000", 1, 1, 1, 1] for age in AGES[:-1]]
    cells += [["100 and over", 1, 5, 5, 5, 5, 2], ["SOURCE: made up, for a test."]]
    frame, path = grid(cells), tmp_path / f"Table02.{suffix}"
    (frame.to_excel if suffix == "xlsx" else frame.to_csv)(path, header=False, index=False)
    assert survival(mortal(file=str(path), sex="sex"), "male") == right("male")


def test_ons(tmp_path):
    with pd.ExcelWriter(tmp_path / "nlt.xlsx") as book:
        pd.DataFrame([["Contents"]]).to_excel(book, sheet_name="Contents", header=False, index=False)
        for factor, name in enumerate(["2020-2022", "2019-2021"], start=1):
            cells = [["National Life Tables, Made-up"], ["One table for males and one for females."]]
            cells += [["Males", *[None] * 6, "Females"], ["age", "mx", "qx", "lx", "dx", "ex", None] * 2]
            cells += [
                [x for own in RATES.values() for x in (age, factor * own[age], 0.1, 1, 1, 1, None)] for age in AGES
            ]
            grid(cells).to_excel(book, sheet_name=name, header=False, index=False)
    table = {"file": str(tmp_path / "nlt.xlsx"), "sex": "sex"}
    assert survival(mortal(**table, sheet="2019-2021"), "female") == right("female", 2)
    assert survival(mortal(**table, sheet="2020-2022"), "male") == right("male")
    with pytest.raises(sojourn.InputError, match=r'sheet = "2020-2022" under \[life_table\]'):
        survival(mortal(**table), "male")


def test_an_abridged_table_of_probabilities(tmp_path):
    (tmp_path / "q.csv").write_text("age,nqx\n0,0.01\n1-4,0.02\n5-59,0.1\n60-64,0.2\n65-74,0.3\n75+,1\n")
    with pytest.warns(sojourn.SojournWarning, match="the ages 75 give no hazard"):
        found = survival(mortal(file=str(tmp_path / "q.csv")), start=0, end=75)
    assert found == pytest.approx(0.99 * 0.98 * 0.9 * 0.8 * 0.7)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("age,qx\n70,1500\n71,1700", "for each 1,000 or 100,000"),
        ("age,deaths\n70,15\n71,17", 'one of "hazard", "mx"'),
        ("age,qx\n70,0.1\nabout 71,0.1\n72,0.1", "the age must be a number"),
        ("age,qx,age,qx\n70,0.1,70,0.2\n71,0.1,71,0.2", "nothing says which sex"),
    ],
)
def test_unclear_tables_are_refused(tmp_path, text, words):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(sojourn.InputError, match=words):
        survival(mortal(file=str(tmp_path / "table.csv")))


def test_a_fit_repeats_what_was_filled_in(tmp_path):
    path = hmd(tmp_path / "f.txt", "female", rates=np.where(AGES == 7, 0, RATES["female"]))
    data = rows("id,age,state,sex\n1,70,alive,f\n1,80,dead,f\n2,70,alive,f\n2,90,alive,f")
    assert "stands in for 0 at the ages 7" in quiet_fit(mortal(file=path, sex="sex"), data).notes[0]


@pytest.mark.parametrize("lines", ["70-71,0.1 80-81,0.1", "70-79,0.5 80-84,0.40951", "70-80,0.5 80-85,0.40951"])
def test_a_probability_is_for_the_ages_that_its_row_names(tmp_path, lines):
    (tmp_path / "q.csv").write_text("age,qx\n" + lines.replace(" ", "\n"))
    assert survival(mortal(file=str(tmp_path / "q.csv")), start=80, end=81) == pytest.approx(0.9)


def test_the_row_numbers_of_r_are_no_ages(tmp_path):
    pd.DataFrame({"X": AGES + 1, "hazard": RATES["male"], "age": AGES}).to_csv(tmp_path / "t.csv", index=False)
    assert survival(mortal(file=str(tmp_path / "t.csv"))) == right("male")
