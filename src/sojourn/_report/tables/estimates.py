"""The tables of predictions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from sojourn._errors import InputError, suggestion
from sojourn._model.words import STATE_COLUMNS, Words, capitalised, in_a_sentence
from sojourn._predict.arithmetic import FIGURES_ARE
from sojourn._predict.estimate import Estimate, figures_of
from sojourn._printing.caption import Caption, caption_of
from sojourn._report.tables.cells import Digits
from sojourn._report.tables.frames import cell_of, label_of, title_of
from sojourn._report.tables.layout import Layout, Row

_MOST_COLUMNS = 6


@dataclass(frozen=True, eq=False)
class _Column:
    """One estimate, in its own words."""

    estimate: Estimate
    more_labels: Mapping[str, Any] | None

    @property
    def caption(self) -> Caption:
        return caption_of(self.estimate)

    @cached_property
    def words(self) -> Words:
        """Warns of a label that is misspelt."""
        rows, words = figures_of(self.estimate).labels, self.caption.words
        values = [(str(name), value) for name, own in rows.items() for value in own.unique()]
        values += [(fact.column, value) for fact in self.caption.question for value in fact.values]
        columns = {name for name, _ in values}
        given = Words.of(self.more_labels or {})
        given.caution([*words.states, *columns, *(key for key in given.labels if key.partition("=")[0] in columns)])
        return words.with_more(self.more_labels)

    @cached_property
    def labels(self) -> pd.DataFrame:
        rows = figures_of(self.estimate).labels
        worded = {name: [label_of(str(name), value, self.words) for value in own] for name, own in rows.items()}
        return pd.DataFrame(worded, index=rows.index)

    def cells(self, digits: Digits) -> list[str]:
        figures = self.estimate.table()[["estimate", "lower", "upper"]].to_numpy()
        return [cell_of(digits, value, lower, upper, bool(self.estimate.draws.size)) for value, lower, upper in figures]

    def title(self, name: str) -> str:
        time = self.caption.time_name
        return {"time": capitalised(time), "start": f"From {in_a_sentence(time)}"}.get(name) or title_of(
            name, self.words
        )

    def head(self, name: str, shown: str) -> str:
        """Of the column for one value of a label."""
        if name in ("to", "recorded"):
            return f"{'To' if name == 'to' else 'Recorded as'} {shown}"
        alone = name in STATE_COLUMNS or self.words.stand_alone(name, self.labels[name].unique())
        return shown if alone and not shown[:1].isdigit() else f"{self.title(name)}: {shown}"

    def facts(self, in_rows: list[str]) -> list[str]:
        """What it is of, beyond what its rows say."""
        fixed = [
            f"{self.title(name)}: {self.labels[name].iloc[0]}." for name in map(str, self.labels) if name not in in_rows
        ]
        return [*fixed, *(fact.in_words(self.words) for fact in self.caption.question)]


def estimates_layout(estimates: Mapping[str, Estimate], labels: Any, digits: Digits, across: str | None) -> Layout:
    """One label runs across the columns: the estimates' names, or that which is asked for, or a matrix's second."""
    columns = {name: _Column(own, labels) for name, own in estimates.items()}
    first = next(iter(columns.values()))
    varying = [str(name) for own in columns.values() for name in own.labels if own.labels[name].nunique() > 1]
    varying = list(dict.fromkeys(varying))
    if any(name not in own.labels for own in columns.values() for name in varying):
        raise InputError("Estimates that stand side by side need the same kinds of row. Pick rows with .where(...).")
    across = _across(first.labels, varying, across) if len(columns) == 1 else None
    shown = [name for name in varying if name != across]
    if not varying and len(columns) == 1:
        shown = [str(name) for name in first.labels if name != across]
    interval, found = _interval(list(estimates.values())), dict[tuple[tuple[str, ...], str], str]()
    for name, own in columns.items():
        heads = (
            [own.head(across, value) for value in own.labels[across]]
            if across
            else [name or f"Estimate{interval}"] * len(own.labels)
        )
        found |= zip(zip(map(tuple, own.labels[shown].to_numpy()), heads, strict=True), own.cells(digits), strict=True)
    heads = list(dict.fromkeys(head for _, head in found))
    rows = [[*key, *(found.get((key, own), "") for own in heads)] for key in dict.fromkeys(key for key, _ in found)]
    notes = [f"Cells hold the estimate{interval}."] * bool(interval and (across or len(columns) > 1))
    notes += _notes(columns, [*shown, *filter(None, [across])])
    title = " and ".join(dict.fromkeys(filter(None, (own.caption.title for own in columns.values()))))
    header = [*map(first.title, shown), *heads]
    return Layout(
        title.capitalize(), header, _without_repeats(rows, len(shown)), [" ".join(notes)] * bool(notes), len(shown)
    )


def _interval(estimates: list[Estimate]) -> str:
    drawn = [own for own in estimates if own.draws.size]
    levels = {figures_of(own).level for own in drawn}
    if len(levels) > 1:
        raise InputError("Estimates that stand side by side need intervals of one level.")
    kinds = " or ".join(dict.fromkeys(kind for own in drawn for kind in caption_of(own).intervals))
    return "".join(f" ({100 * own:g}% {kinds})" for own in levels)


def _notes(columns: dict[str, _Column], in_rows: list[str]) -> Iterator[str]:
    """What is not true of every column names those that it is for."""
    facts = {name: own.facts(in_rows) for name, own in columns.items()}
    shared = [fact for fact in next(iter(facts.values())) if all(fact in own for own in facts.values())]
    yield from shared
    for name, own in facts.items():
        if apart := [fact.removesuffix(".") for fact in own if fact not in shared]:
            yield f"{name} [{'; '.join(apart)}]."
    for line in dict.fromkeys(line for own in columns.values() for line in own.caption.footnotes):
        names = [name for name, own in columns.items() if line in own.caption.footnotes]
        partly = line.startswith(FIGURES_ARE) and len(names) < len(columns)
        yield f"{', '.join(names)}: {line.removeprefix(FIGURES_ARE)}" if partly else line


def _across(labels: pd.DataFrame, varying: list[str], asked: str | None) -> str | None:
    if asked is not None:
        if asked and asked not in labels:
            raise InputError(f'The table has no label "{asked}" for its columns. {suggestion(asked, labels)}')
        return asked or None
    if second := next((name for name in ("to", "recorded") if name in varying), None):
        return second
    few = [name for name in varying if labels[name].nunique() <= _MOST_COLUMNS and name not in ("time", "start")]
    return few[-1] if few and len(varying) > 1 else None


def _without_repeats(rows: list[list[str]], labels: int) -> list[Row]:
    """A leading label is shown once for its run of rows."""
    result = []
    for row, before in zip(rows, [[], *rows], strict=False):
        same = 0
        while same < labels - 1 and row[: same + 1] == before[: same + 1]:
            same += 1
        result.append(Row([""] * same + row[same:]))
    return result
