"""Whatever is done to a model file, a saved fit or a data file, only Sojourn's own errors come of it."""

import json
import os
import re
import tomllib
import warnings
from contextlib import contextmanager, suppress
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sojourn
from sojourn._published import FOLDER

MANY = settings(max_examples=int(os.environ.get("SOJOURN_DAMAGE", "80")))
MODELS = {"jack2016": 60, "shi2024": 80, "iraniparast2022": 80, "davis2018": 65, "brookmeyer2019": 70}
ODD = [
    None,
    True,
    "",
    "x",
    "nan",
    "1 +",
    "a -> b",
    -1,
    0,
    1e-300,
    1e300,
    2**70,
    3.5,
    [],
    [[]],
    ["x"],
    {},
    {"x": 1},
    "\0",
    "é",
]
PIECES = [b"", b"\n", b",", b'"', b"\0", b"\xff", b"-", b"1e999", b"9" * 30, b"[", b"=", b" ", b"nan", b";", b"."]
choices = st.integers(0, 2**32 - 1).map(np.random.default_rng)


@contextmanager
def only_own_errors():
    with warnings.catch_warnings(action="ignore", category=sojourn.SojournWarning), suppress(sojourn.SojournError):
        yield


def damaged_bytes(content, rng):
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(len(content) + 1)
        content = content[:at] + PIECES[rng.integers(len(PIECES))] + content[at + rng.choice([0, 1, 3, 40]) :]
    return content


def damage_tree(tree, rng):
    """Drop one entry, or give it an odd value or that of a neighbour."""
    while True:
        keys = list(tree) if isinstance(tree, dict) else range(len(tree))
        key = keys[rng.integers(len(keys))]
        if not (isinstance(tree[key], dict | list) and tree[key] and rng.random() < 0.85):
            break
        tree = tree[key]
    if (how := rng.random()) < 0.25:
        del tree[key]
    else:
        tree[key] = ODD[rng.integers(len(ODD))] if how < 0.85 else tree[keys[rng.integers(len(keys))]]


def use(source, start):
    """A result, if there is one, is made of numbers."""
    model = sojourn.load_model(source)
    profile = {
        k: v
        for k, v in {"sex": "male", "apoe4": 1, "education": "college"}.items()
        if re.search(rf"\b{k}\b", repr(model))
    }
    table = sojourn.predict(source, profile, draws=20).probabilities(start=start, end=start + 2).table()
    assert table.estimate.between(0, 1).all()


@MANY
@given(st.sampled_from(list(MODELS)), choices, st.booleans())
def test_damaged_models(tmp_path_factory, name, rng, as_bytes):
    content = (FOLDER / f"{name}.toml").read_bytes()
    with only_own_errors():
        if as_bytes:
            (source := tmp_path_factory.getbasetemp() / "model.toml").write_bytes(damaged_bytes(content, rng))
        else:
            damage_tree(keys := tomllib.loads(content.decode()), rng)
            source = sojourn.Model(**keys)
        use(source, MODELS[name])
        assert len(sojourn.simulate(source, subjects=5))


@MANY
@given(choices, st.booleans())
def test_damaged_fits(example_fit, tmp_path_factory, rng, as_bytes):
    example_fit.save(path := tmp_path_factory.getbasetemp() / "fit.json")
    damage_tree(tree := json.loads(path.read_text()), rng)
    path.write_bytes(damaged_bytes(path.read_bytes(), rng) if as_bytes else json.dumps(tree).encode())
    with only_own_errors():
        fit = sojourn.load(path)
        assert "subject" in repr(fit)
        json.dumps(fit.to_dict(), allow_nan=False)
        use(path, 75)


@cache
def small_file(name):
    return sojourn.simulate(name, subjects=6).round(2).to_csv(index=False).encode()


@MANY
@given(st.sampled_from(list(MODELS)[:3]), choices)
def test_damaged_data(tmp_path_factory, name, rng):
    (path := tmp_path_factory.getbasetemp() / "visits.csv").write_bytes(damaged_bytes(small_file(name), rng))
    with only_own_errors():
        assert np.isfinite(sojourn.minus2loglik(name, path))
    with only_own_errors():
        assert "problem" in repr(sojourn.check(name, path))
    with only_own_errors():
        assert tomllib.loads(sojourn.draft_model(path))["states"]
    with pytest.raises(sojourn.InputError):
        sojourn.import_cohort("nacc", path)
