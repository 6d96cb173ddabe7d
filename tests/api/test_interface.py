"""A program written against a release keeps working: each release's recorded interface is still there."""

import json
from pathlib import Path

import pytest

from support import interface

RECORDS = sorted((Path(__file__).parents[1] / "fixtures" / "interface").glob("*.json"))
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
# Defaults whose results were wrong, and were corrected: (name, argument, the default now).
CORRECTED = [("study", "intervals", "'auto'")]  # It studies the intervals that a fit gives by default.


def breaks(before, now):
    """How calls that worked with the arguments `before` could fail, or change, with those of `now`."""
    found = [f"{name} is gone or changed" for name, *rest in before if [name, *rest] not in now]
    old, new = ([name for name, kind, _ in own if kind in BY_POSITION] for own in (before, now))
    if new[: len(old)] != old:
        found.append("the order has changed")
    required = [name for name, kind, default in now if default is None and not kind.startswith("VAR")]
    return found + [f"{name} is newly required" for name in required if name not in [own[0] for own in before]]


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)
@pytest.mark.parametrize("part", ["library", "commands", "model_keys"])
def test_names_arguments_and_defaults_are_kept(record, part):
    before, now = json.loads(record.read_text())[part], getattr(interface, part)()
    for name, argument, default in CORRECTED if part == "library" else ():
        before[name] = [[own, kind, default if own == argument else old] for own, kind, old in before[name]]
    assert before.keys() <= now.keys()
    assert {name: found for name, own in before.items() if (found := breaks(own, now[name]))} == {}


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)
def test_json_output_keeps_every_key(record, tmp_path):
    before, now = json.loads(record.read_text())["json_keys"], interface.json_keys(tmp_path)
    assert {line: lost for line, own in before.items() if (lost := set(own) - set(now[line]))} == {}


def test_there_is_a_record_and_each_kind_of_break_is_noticed():
    assert RECORDS
    first, second, option = ["a", BY_POSITION[1], None], ["b", BY_POSITION[1], "1"], ["c", "KEYWORD_ONLY", "2"]
    before = [first, second, option]
    assert not breaks(before, [*before, ["d", "KEYWORD_ONLY", "None"]])
    assert breaks(before, [first, second])
    assert breaks(before, [second, first, option])
    assert breaks(before, [first, second, ["c", "KEYWORD_ONLY", "3"]])
    assert breaks(before, [*before, ["d", "KEYWORD_ONLY", None]])
