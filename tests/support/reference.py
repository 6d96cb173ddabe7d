"""The reference cases: real data sets with known answers, which are not part of the project."""

import json
import math
import os
import re
from pathlib import Path

import pytest

import sojourn

FOLDER = Path(os.environ.get("SOJOURN_REFERENCE", Path(__file__).parents[3] / "shared" / "reference"))
needs_reference = pytest.mark.skipif(not FOLDER.is_dir(), reason="no reference data: set SOJOURN_REFERENCE")


def case(name):
    """(model file, data file, what is expected)"""
    folder = FOLDER / "cases" / name
    expected = json.loads((folder / "expected.json").read_text())
    return folder / "model.toml", folder / expected["data"], expected


def cav_with_stays(expected):
    """(The model, each shape by its coefficient's name) of one fit in the case cav-semi-markov."""
    states, shapes, equal = ["well", "mild", "severe", "dead"], {}, []
    for name, own in expected["parameters"].items():
        if name.startswith("log shape"):
            names = [f"{source} -> {target}: log(stay())" for source, target in re.findall(r"(\w+) ?-> ?(\w+)", name)]
            shapes |= dict.fromkeys(names, math.exp(own["estimate"]))
            equal += [names] * (len(names) > 1)
    moves = ["well -> mild", "well -> dead", "mild -> severe", "mild -> dead", "severe -> dead"]
    model = sojourn.Model(
        states=states,
        data={"time": "years", "exact": ["dead"], "stay": "new"},
        codes={"state": {str(number): [state] for number, state in enumerate(states, start=1)}},
        transitions={move: "log(stay())" if f"{move}: log(stay())" in shapes else "1" for move in moves},
        constraints={"equal": equal},
    )
    return model, shapes
