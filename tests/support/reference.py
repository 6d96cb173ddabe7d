"""The reference cases: real data sets with known answers, which are not part of the project."""

import json
import os
from pathlib import Path

import pytest

FOLDER = Path(os.environ.get("SOJOURN_REFERENCE", Path(__file__).parents[3] / "shared" / "reference"))
needs_reference = pytest.mark.skipif(not FOLDER.is_dir(), reason="no reference data: set SOJOURN_REFERENCE")


def case(name):
    """(model file, data file, what is expected)"""
    folder = FOLDER / "cases" / name
    expected = json.loads((folder / "expected.json").read_text())
    return folder / "model.toml", folder / expected["data"], expected
