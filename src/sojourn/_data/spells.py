"""Follow-up that resumes after a gap. Each spell is a subject of its own, but keeps its person's clock."""

import re

import numpy as np

from sojourn._types import Floats, Ints

_LATER_SPELL = re.compile(r"(.*) \(spell \d+\)")


def spell_id(person: str, spell: int) -> str:
    return person if spell == 1 else f"{person} (spell {spell})"


def first_spells(identifiers: list[str]) -> Ints | None:
    """For each subject, the position of its person's first spell. None if nobody has a second."""
    matches = {n: _LATER_SPELL.fullmatch(name) for n, name in enumerate(identifiers) if name.endswith(")")}
    if not any(matches.values()):
        return None
    position, first = {name: n for n, name in enumerate(identifiers)}, np.arange(len(identifiers))
    for number, match in matches.items():
        first[number] = position.get(match[1], number) if match else number
    return first


def time_of_entry(identifiers: list[str], subject: Ints, time: Floats) -> Floats:
    """For each row, its person's earliest time."""
    first = first_spells(identifiers)
    person = subject if first is None else first[subject]
    earliest = np.full(len(identifiers), np.nan)
    np.fmin.at(earliest, person, time)
    return np.asarray(earliest[person])
