"""The tables of predictions."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from sojourn._errors import InputError, suggestion
from sojourn._model.labels import label
from sojourn._model.words import STATE_COLUMNS, Words, capitalised, in_a_sentence
from sojourn._predict.arithmetic import FIGURES_ARE
from sojourn._predict.estimate import Estimate, figures_of
from sojourn._printing.caption import Caption, caption_of
from sojourn._report.tables.cells import Digits
from sojourn._report.tables.frames import cell_of, label_of, title_of
from sojourn._report.tables.layout import Layout, Row

_MOST_COLUMNS = 6


def estimates_layout(estimates: Mapping[str, Estimate], words: Words, digits: Digits, across: str | None) -> Layout:
    """One label runs across the columns: the estimates' names, or that which is asked for, or a matrix's second."""
    first = next(iter(estimates.values()))
    caption, levels = caption_of(first), {figures_of(own).level for own in estimates.values() if own.draws.size}
    if len(levels) > 1:
        raise InputError("Estimates that stand side by side need intervals of one level.")
    tables = {name: _with_cells(own, digits) for name, own in estimates.items()}
    varying = [name for table in tables.values() for name in table.columns[:-1] if table[name].nunique() > 1]
    for name in {name for table in tables.values() for name in table.columns[:-1]} - set(varying):
        values = {table[name].iloc[0] if name in table else None for table in tables.values()}
        if len(values) > 1:  # It tells the estimates apart, as their names do.
            tables = {key: table.drop(columns=name, errors="ignore") for key, table in tables.items()}
    if len({tuple(table.columns) for table in tables.values()}) > 1:
        raise InputError("Estimates that stand side by side need the same kinds of row. Pick rows with .where(...).")
    table = pd.concat(tables, names=["\0name"]).reset_index(level=0)
    across = "\0name" if len(tables) > 1 else _across(table, list(dict.fromkeys(varying)), across)
    labels = [name for name in table.columns[1:-1] if name != across]
    shown = [name for name in labels if name in varying] or labels
    titles = {"time": capitalised(caption.time_name), "start": f"From {in_a_sentence(caption.time_name)}"}
    fixed = [
        f"{titles.get(name) or title_of(name, words)}: {label_of(name, table[name].iloc[0], words)}."
        for name in labels
        if name not in shown
    ]
    interval = "".join(f" ({100 * own:g}% {'CrI' if figures_of(first).by_median else 'CI'})" for own in levels)
    found = {(tuple(row[shown]), row[across] if across else ""): row["\0cell"] for _, row in table.iterrows()}
    columns = list(dict.fromkeys(column for _, column in found))
    rows = [
        [
            *(label_of(name, own, words) for name, own in zip(shown, key, strict=True)),
            *(found.get((key, own), "") for own in columns),
        ]
        for key in dict.fromkeys(key for key, _ in found)
    ]
    heads = [_column_head(across, own, titles, words) if across else f"Estimate{interval}" for own in columns]
    header = [*(titles.get(name) or title_of(name, words) for name in shown), *heads]
    notes = [f"Cells hold the estimate{interval}."] * bool(across and interval)
    notes += [*fixed, *_footnotes({name: caption_of(own) for name, own in estimates.items()})]
    title = " and ".join(dict.fromkeys(filter(None, (caption_of(own).title for own in estimates.values()))))
    return Layout(
        title.capitalize(), header, _without_repeats(rows, len(shown)), [" ".join(notes)] * bool(notes), len(shown)
    )


def _footnotes(captions: dict[str, Caption]) -> Iterator[str]:
    """A unit that is not that of every column names those that it is for."""
    first, *others = captions.values()
    yield from (line for line in first.question if all(line in own.question for own in others))
    for line in dict.fromkeys(line for own in captions.values() for line in own.footnotes):
        names = [name for name, own in captions.items() if line in own.footnotes]
        partly = line.startswith(FIGURES_ARE) and len(names) < len(captions)
        yield f"{', '.join(names)}: {line.removeprefix(FIGURES_ARE)}" if partly else line


def _with_cells(estimate: Estimate, digits: Digits) -> pd.DataFrame:
    table = estimate.table()
    cells = [
        cell_of(digits, value, lower, upper, bool(estimate.draws.size))
        for value, lower, upper in table[["estimate", "lower", "upper"]].to_numpy()
    ]
    return table.iloc[:, :-3].assign(**{"\0cell": cells})


def _across(table: pd.DataFrame, varying: list[str], asked: str | None) -> str | None:
    if asked is not None:
        if asked and asked not in table.columns[1:-1]:
            raise InputError(
                f'The table has no label "{asked}" for its columns. {suggestion(asked, table.columns[1:-1])}'
            )
        return asked or None
    if second := next((name for name in ("to", "recorded") if name in varying), None):
        return second
    few = [name for name in varying if table[name].nunique() <= _MOST_COLUMNS and name not in ("time", "start")]
    return few[-1] if few and len(varying) > 1 else None


def _column_head(name: str, value: Any, titles: dict[str, str], words: Words) -> str:
    shown = label_of(name, value, words)
    if name in ("to", "recorded"):
        return f"{'To' if name == 'to' else 'Recorded as'} {shown}"
    speaks = (
        name in ("\0name", *STATE_COLUMNS)
        or words.given(f"{name}={label(value)}")
        or name.casefold() in ("sex", "gender")
    )
    return (
        shown
        if (speaks and not shown[:1].isdigit()) or name == "\0name"
        else f"{titles.get(name) or title_of(name, words)}: {shown}"
    )


def _without_repeats(rows: list[list[str]], labels: int) -> list[Row]:
    """A leading label is shown once for its run of rows."""
    result = []
    for row, before in zip(rows, [[], *rows], strict=False):
        same = next(
            (place for place in range(labels - 1) if row[place : place + 1] != before[place : place + 1]),
            max(labels - 1, 0),
        )
        result.append(Row([""] * same + row[same:]))
    return result
