"""Bad input gets status 2 and a message with the rule, the value and the place. Ordinary mess just works."""

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest

import sojourn

from support.cohorts import cohort, estimates, intercepts, model, rows

MODEL = """
states = ["well", "ill", "dead"]
[data]
subject = "id"
time = "t"
state = "state"
exact = ["dead"]
[codes.state]
1 = "well"
2 = "ill"
3 = "dead"
9 = ["well", "ill"]
[transitions]
"well -> ill" = "x"
"ill -> dead" = "1"
"""
DATA = "id,t,state,x\nA1,0,1,0\nA1,1,2,0\nA1,2,3,0\nB2,0,1,1\nB2,2,1,1\nB2,3,2,1\n"


@pytest.fixture
def refusal(command, tmp_path):
    def run(model=MODEL, data=DATA):
        (tmp_path / "model.toml").write_text(model)
        (tmp_path / "data.csv").write_text(data)
        result = command("fit", tmp_path / "model.toml", tmp_path / "data.csv", "--json")
        assert (result.status, result.out) == (2, "")
        return result.err

    return run


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("B2,4,7,1", ['"7"', "neither a state nor a code"]),
        ("B2,4,il,1", ['"il"', 'Did you mean "ill"']),
        ("B2,3,1,1", ["two states at one time", '"ill" in row 6', '"well" in row 7']),
        ("B2,3,2,5", ['"x" cannot have two values at one time', "5"]),
        ("A1,3,2,0", ["after death", '"ill" at 3', "row 3"]),
        ("A1,3,3,0", ["after death"]),
        ("A1,3,,0", ["after death", "blank"]),
        ("B2,4,1,1", ["impossible", '"ill" at 3', '"well" at 4', "no transitions lead that way"]),
        ("C3,0,9,1", ["leaves the state open", "[initial]"]),
        ("B2,soon,2,1", ['"t" must be a number', '"soon"']),
        ("B2,,2,1", ['"t" is blank']),
        ("B2,inf,2,1", ['"t" must be finite']),
        ("B2,4,2,unknown", ['"x" must be a number', '"unknown"']),
    ],
)
def test_a_bad_row_is_named(refusal, line, words):
    message = refusal(data=f"{DATA}{line}\n")
    for word in [f"Subject {line[:2]}, row 7 (line 8)", *words]:
        assert word in message


def test_an_impossible_move_is_found_across_vague_rows(refusal):
    message = refusal(data=f"{DATA}B2,4,9,1\nB2,5,1,1\n")
    assert "row 8" in message
    assert "given the rows before it" in message


def test_a_death_on_the_day_of_a_visit_needs_a_direct_transition(refusal):
    assert "no single transition" in refusal(data=f"{DATA}C3,0,1,1\nC3,0,3,1\n")


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (DATA.replace("state", "stage"), ['no column "state"', 'Did you mean "stage"']),
        (DATA.replace(",x", ",t"), ['"t" appears twice']),
        (DATA + ",4,2,1\n", ["row 7", '"id" is blank']),
        (DATA + "B2,4,2,1,5\n", ["line 8"]),
        ("id,t,state,x\n", ["no rows"]),
        ("", ["no rows"]),
        ("id,t,state,x\n1,0,1,0\n2,0,1,1\n", ["No subject has more than one row"]),
        ("id,t,state,x\n1,0,1,\n1,1,1,\n", ["No subject is left", '"x"']),
    ],
)
def test_a_bad_table_is_explained(refusal, data, words):
    message = refusal(data=data)
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"well -> ill"', '"wel -> ill"', ['"wel"', 'Did you mean "well"']),
        ('"well -> ill"', '"well to ill"', ['should read "A -> B"']),
        ('"well -> ill"', '"ill -> ill"', ["two different states"]),
        ('"well -> ill"', '"ill->dead"', ["twice"]),
        ('"well -> ill"', "well -> ill", ["not valid TOML", "line 14", "quotes"]),
        ('exact = ["dead"]', 'exact = ["Death"]', ['"Death"', 'Did you mean "dead"']),
        ("exact =", "exacts =", ['unknown key "exacts" in [data]', 'Did you mean "exact"']),
        ("[transitions]", "[transition]", ['Did you mean "transitions"']),
        ('2 = "ill"', '2 = "sick"', ['"sick"', "not a state"]),
        ('"ill", "dead"]\n[data]', '"ill", "ill"]\n[data]', ["twice"]),
        ('= "x"', '= "xx"', ['no column "xx"', 'Did you mean "x"']),
        ('= "x"', '= "x +"', ['"x +" is refused']),
        ('= "x"', '= "y ~ x"', ["refused", "~"]),
        ('= "x"', '= "log(x)"', ["Subject A1, row 1", "log(x) must be finite", "x = 0"]),
        ('= "x"', '= "I(t > x)"', ["cannot locate", "after(t)"]),
        ('= "x"', '= "rcs(t, 3, 2, 1)"', ["rising order"]),
        ('= "x"', '= "x:offset(t)"', ["term of its own"]),
        ('= "x"', '= "offset(log(life_table))"', ["no [life_table]"]),
        ('= "x"', "= 0.3", ['"0.3" is refused']),
        ('= "1"\n', '= "1"\n[time]\nstep = -1', ["[time]", "-1", "greater than 0"]),
        ('= "1"\n', '= "t"\n[time]\nstep = 1e-9', ["limit is 100,000"]),
        ('= "1"\n', '= "1"\n[initial]\nstates = ["well"]\nat = 1', ["Subject A1", "before the origin"]),
        ('= "1"\n', '= "1"\n[initial]\nstates = ["ill"]', ["Subject A1", "impossible"]),
        ('= "1"\n', '= "1"\n[initial]\nstates = ["well"]\nenrolled = ["ill"]', ["could be enrolled"]),
        ('= "1"\n', '= "1"\n[constraints]\nfixed = {"well -> ill: X" = 1}', ['Did you mean "well -> ill: x"']),
        ('= "1"\n', '= "1"\n[constraints]\nfixed = {"well -> ill: x" = nan}', ["finite"]),
        (
            '= "1"\n',
            '= "1"\n[constraints]\nfixed = {"well -> ill: x" = 1, "ill -> dead: Intercept" = 2}\n'
            'equal = [["well -> ill: x", "ill -> dead: Intercept"]]',
            ["contradict"],
        ),
        ('= "1"\n', '= "offset(log(life_table))"\n[life_table]\nname = "us"\nyear = 1900\nsex = "x"', ["1940 to 2014"]),
        ('= "1"\n', '= "offset(log(life_table))"\n[life_table]\nname = "us"\nyear = 2000', ['needs "sex"']),
        (
            '= "1"\n',
            '= "offset(log(life_table))"\n[life_table]\nname = "us"\nyear = 2000\nsex = "x"',
            ["which is which"],
        ),
    ],
)
def test_a_bad_model_is_explained(refusal, old, new, words):
    assert old in MODEL
    message = refusal(model=MODEL.replace(old, new))
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    "formula",
    [
        "open('{path}', 'w')",
        "I(open('{path}', 'w').write('x'))",
        "{{__import__('pathlib').Path('{path}').touch()}}",
        "np.save('{path}', x)",
        "C(x, levels=[open('{path}', 'w')])",
        "bs(x, df=open('{path}', 'w'))",
        "I(x.__class__)",
        "I(x[0])",
        "I([y for y in x])",
        "I((lambda: 1)())",
        "I((y := x))",
        "I(f'{{x}}')",
        "log(*x)",
        "(x + t + a + b + c + d) ** 9",
        "*".join(f"x{n}" for n in range(40)),
        "I(" + "-" * 3000 + "x)",
        "I(" + "(" * 2000 + "x" + ")" * 2000 + ")",
    ],
)
def test_other_syntax_is_refused_before_it_is_evaluated(refusal, tmp_path, formula):
    assert "is refused" in refusal(model=MODEL.replace('"x"', f'"{formula.format(path=tmp_path / "made")}"'))
    assert not list(tmp_path.glob("made*"))


def test_missing_files_and_names_are_explained(command, tmp_path):
    model_file, data = sojourn.example()
    for arguments, word in [
        ((tmp_path / "none.toml", data), "none.toml"),
        ((model_file, tmp_path / "none.csv"), "none.csv"),
        ((model_file, tmp_path), "directory"),
        (("jack2061", data), 'Did you mean "jack2016"'),
        ((model_file, data, "--out", tmp_path / "no" / "fit.json"), "does not exist"),
        ((model_file, data, "--out", data), "one of the inputs"),
        ((model_file, data, "--starts", 0), "whole number"),
    ]:
        result = command("fit", *arguments)
        assert result.status == 2
        assert word in result.err


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({}, "no value for"),
        (intercepts() | {"well -> ill: y": 1}, "not a parameter"),
        (intercepts() | {"well -> ill: Intercept": float("nan")}, "finite number"),
        (intercepts() | {"well -> ill: Intercept": {"se": 1}}, "finite number"),
    ],
)
def test_bad_values_are_explained(values, words):
    with pytest.raises(sojourn.InputError, match=words):
        sojourn.minus2loglik(model(), cohort(5), values)


@pytest.mark.parametrize(("weights", "words"), [([1, -1], "negative"), ([1, 2], "one weight"), ([None, None], "blank")])
def test_bad_weights_are_explained(weights, words):
    with pytest.raises(sojourn.InputError, match=words):
        sojourn.fit(model(data={"weight": "w"}), rows("id,t,state \n 1,0,well \n 1,1,ill").assign(w=weights))


def test_missing_covariates_are_filled_or_left_out_and_counted():
    data = cohort()
    visit = data.groupby("id").cumcount()
    gaps = data.assign(
        x=data.x.where((data.id != 0) & ~((data.id == 1) & (visit == 0)) & ((visit < 2) | (data.id < 2)))
    )
    fit = sojourn.fit(model("x"), gaps)
    assert fit.minus2loglik == pytest.approx(sojourn.fit(model("x"), data[data.id != 0]).minus2loglik)
    assert fit.notes == [
        f'Carried "x" forward into {((visit >= 2) & (data.id >= 2)).sum()} rows where it was missing.',
        'Carried "x" back into 1 row before its first value.',
        f'Left out 1 subject ({(data.id == 0).sum()} rows) with no value of "x".',
    ]


def test_every_kind_of_frame_and_a_messy_file_give_one_fit(tmp_path):
    data = cohort(60)
    wanted = estimates(sojourn.fit(model("x + group"), data))
    messy = pd.concat([data, data[:20]]).sample(frac=1, random_state=0).assign(id=lambda d: "P-" + d.id.astype(str))
    messy.to_csv(tmp_path / "messy.csv", index=False)
    nullable = data.convert_dtypes().astype({"group": "category", "x": "boolean"})
    for source in (
        tmp_path / "messy.csv",
        nullable,
        data.set_index("id"),
        polars.from_pandas(data),
        pyarrow.table(data),
    ):
        assert estimates(sojourn.fit(model("x + group"), source)).to_numpy() == pytest.approx(wanted, abs=1e-7)


def test_the_users_frame_is_left_alone():
    data = cohort(30).assign(x=lambda d: d.x.where(d.index % 5 > 0))
    before = data.copy()
    sojourn.fit(model("x"), data)
    pd.testing.assert_frame_equal(data, before)


def test_identifiers_stay_text_and_none_is_a_state(tmp_path):
    (tmp_path / "data.csv").write_text("id,age,state\n007,0,None\n007,1,NA\n7,0,None\n7,2,None\n")
    named = sojourn.Model(states=["None", "NA"], transitions={"None -> NA": "1"})
    value = sojourn.minus2loglik(named, tmp_path / "data.csv", {"None -> NA: Intercept": 0})
    assert value == pytest.approx(-2 * (np.log(1 - np.exp(-1)) - 2))
