"""Laying out the entries of some fits, with a column for each."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from sojourn._report.tables.fits import HAZARD_RATIOS, Entry, FitColumn, Panel, are_comparable
from sojourn._report.tables.layout import Layout, Row

Key = TypeVar("Key")


def fits_layout(columns: dict[str, FitColumn]) -> Layout:
    """Fits of the same data share one column of events. Only a fit that stands alone has p-values."""
    entries = {name: own.entries() for name, own in columns.items()}
    events = {name: own.events() for name, own in columns.items()}
    joined = {heading: count for own in events.values() for heading, count in own.items()}
    if len({own.fit.record.data.fingerprint for own in columns.values()}) == 1:
        events = {"": joined}
    events = {name: own for name, own in events.items() if own}
    has_p = len(columns) == 1 and any(own.p for each in entries.values() for own in each)

    def cells(first: str, counts: Iterable[str], figures: Iterable[str], p: str = "") -> list[str]:
        return [first, *(list(counts) or [""] * len(events)), *(list(figures) or [""] * len(columns)), *[p] * has_p]

    def header(panel: Panel, is_first: bool) -> list[str]:
        counts = [f"{name}\nEvents".lstrip() for name in events] * is_first
        figures = [f"{name * is_first}\n{panel.measure} ({own.interval})".lstrip() for name, own in columns.items()]
        return cells(panel.title, counts, figures, "p" * is_first)

    def rows_of(panel: Panel) -> Iterator[Row]:
        found = [{(own.group, own.name): own for own in each if own.panel == panel} for each in entries.values()]
        keys = _interleaved([list(own) for own in found])
        groups = [*(transitions if panel == HAZARD_RATIOS else ()), *(group for group, _ in keys)]
        for group in dict.fromkeys(groups):
            if group:
                counts = [own.get(group, "") for own in events.values()] * (panel == HAZARD_RATIOS)
                yield Row(cells(group, counts, ()), "group")
            for key in (key for key in keys if key[0] == group):
                each = [own.get(key, Entry(panel, *key, "")) for own in found]
                name, counts = key[1], [own.get(key[1], "") for own in events.values()] * (HAZARD_RATIOS not in panels)
                yield Row(cells(name, counts, [own.figure for own in each], each[0].p), "member" if group else "plain")

    transitions = _interleaved([own.transitions for own in columns.values()])
    panels = sorted(dict.fromkeys(own.panel for each in entries.values() for own in each), key=HAZARD_RATIOS.__ne__)
    rows = list(rows_of(panels[0]))
    for panel in panels[1:]:
        rows += [Row(header(panel, False), "panel"), *rows_of(panel)]
    totals = [own.totals() for own in columns.values()]
    for number, name in enumerate(_interleaved([list(own) for own in totals])):
        rows.append(Row(cells(name, (), [own.get(name, "") for own in totals]), "plain" if number else "total"))
    title = "Hazard ratios" if HAZARD_RATIOS in panels else "Estimates"
    return Layout(title, header(panels[0], True), rows, _notes(columns))


def _interleaved(lists: list[list[Key]]) -> list[Key]:
    """All the keys. One that the first list lacks comes after the key before it in its own."""
    merged: list[Key] = []
    for keys in lists:
        place = 0
        for key in keys:
            if key not in merged:
                merged.insert(place, key)
            place = merged.index(key) + 1
    return merged


def _notes(columns: dict[str, FitColumn]) -> list[str]:
    """One that is not true of every fit names those that it is for."""
    each = {name: own.last_notes() for name, own in columns.items()}
    notes = []
    for note in _interleaved(list(each.values())):
        names = [name for name, own in each.items() if note in own]
        notes.append(note if len(names) == len(each) or not note[0].isascii() else f"{', '.join(names)}: {note}")
    if not are_comparable([own.fit for own in columns.values()]):
        notes.insert(0, "These fits are not of the same outcomes, so their likelihoods and AIC cannot be compared.")
    return notes
