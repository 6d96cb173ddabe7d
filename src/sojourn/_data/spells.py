"""Follow-up that resumes after a gap. A person's spells are read as one history, and then become subjects."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._errors import InputError
from sojourn._model.spec import Model
from sojourn._tables.table import Table
from sojourn._types import Ints

_LATER_SPELL = re.compile(r"(.*) \(spell (\d+)\)")


def spell_id(person: str, spell: int) -> str:
    return person if spell == 1 else f"{person} (spell {spell})"


def _spells(identifiers: list[str]) -> tuple[Ints, Ints] | None:
    """For each identifier, (the position of its person's first, its number). None if nobody has a second spell."""
    bracketed = {n: _LATER_SPELL.fullmatch(name) for n, name in enumerate(identifiers) if name[-1] == ")"}
    matches = {n: match for n, match in bracketed.items() if match}
    if not matches:
        return None
    position = {name: n for n, name in enumerate(identifiers)}
    person = np.arange(len(identifiers))
    number = np.ones(len(identifiers), int)
    for own, match in matches.items():
        person[own] = position.setdefault(match[1], own)
        number[own] = int(match[2])
    return person, number


def people_in(table: Table, column: str) -> tuple[Ints, list[str]]:
    """Like `Table.identifiers`, with each spell under its person."""
    subject, identifiers = table.identifiers(column)
    spells = _spells(identifiers)
    return subject if spells is None else spells[0][subject], identifiers


def with_spells_apart(model: Model, visits: Visits) -> Visits:
    """Nobody is at risk in a gap, so what follows it enters late, like another subject."""
    spells = _spells(visits.identifiers)
    if spells is None:
        return visits
    if model.initial:
        raise InputError("Follow-up resumes after gaps, in spells whose first rows [initial] cannot describe.")
    if model.frailty:
        raise InputError("Follow-up resumes after gaps, in spells, which cannot go with [frailty].")
    own = visits.table.identifiers(model.data.subject)[0][visits.position]
    # A row made from a column of deaths may have been copied from an earlier spell.
    number = pd.Series(spells[1][own])
    current = number == number.groupby(visits.subject).cummax()
    subject = pd.Series(own).where(current).ffill().to_numpy(int)
    return replace(visits, subject=subject).take(np.argsort(subject, kind="stable"))
