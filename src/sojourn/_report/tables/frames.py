"""The tables of predictions and of other results."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sojourn._errors import InputError, suggestion
from sojourn._model.labels import label
from sojourn._model.words import STATE_COLUMNS, Words, capitalised, in_a_sentence
from sojourn._predict.arithmetic import FIGURES_ARE
from sojourn._predict.estimate import Estimate, figures_of
from sojourn._printing.caption import Caption, caption_of
from sojourn._printing.digits import p_text
from sojourn._report.tables.cells import UNDETERMINED, Digits
from sojourn._report.tables.layout import Layout, Row

_MOST_COLUMNS = 6
_NAMES = {
    "p": "p",
    "se": "Standard error",
    "aic": "AIC",
    "minus2loglik": "-2 log-likelihood",
    "qalys": "QALYs",
    "icer": "Cost per QALY",
    "evpi": "EVPI",
    "to": "To",
    "true": "True state",
    "n_per_arm": "People in the control arm",
    "n_treated": "People in the treated arm",
    "n_total": "People in all",
    "n_screened": "People to screen",
    "p_control": "Risk in controls",
    "p_treated": "Risk if treated",
}
_YEARS = ("year", "time", "start", "age", "stay", "threshold")  # Labels, though they may be fractions.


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
        f"{titles.get(name) or _title(name, words)}: {_label(name, table[name].iloc[0], words)}."
        for name in labels
        if name not in shown
    ]
    interval = "".join(f" ({100 * own:g}% {'CrI' if figures_of(first).by_median else 'CI'})" for own in levels)
    found = {(tuple(row[shown]), row[across] if across else ""): row["\0cell"] for _, row in table.iterrows()}
    columns = list(dict.fromkeys(column for _, column in found))
    rows = [
        [
            *(_label(name, own, words) for name, own in zip(shown, key, strict=True)),
            *(found.get((key, own), "") for own in columns),
        ]
        for key in dict.fromkeys(key for key, _ in found)
    ]
    heads = [_column_head(across, own, titles, words) if across else f"Estimate{interval}" for own in columns]
    header = [*(titles.get(name) or _title(name, words) for name in shown), *heads]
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
        _cell(digits, value, lower, upper, bool(estimate.draws.size))
        for value, lower, upper in table[["estimate", "lower", "upper"]].to_numpy()
    ]
    return table.iloc[:, :-3].assign(**{"\0cell": cells})


def _cell(digits: Digits, estimate: float, lower: float, upper: float, has_interval: bool) -> str:
    if np.isnan(estimate) and np.isnan(lower):
        return "undefined" * has_interval
    lacking = has_interval and np.isnan(lower) and np.isnan(upper)
    return digits.cell(estimate, lower, upper) + f" ({UNDETERMINED})" * bool(lacking)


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
    shown = _label(name, value, words)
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
        else f"{titles.get(name) or _title(name, words)}: {shown}"
    )


def _title(column: str, words: Words) -> str:
    return words.given(column) or _NAMES.get(column) or capitalised(column)


def _label(column: str, value: Any, words: Words) -> str:
    shown = words.covariate(value) if column == "marker" else words.cell(column, value)
    if isinstance(shown, str):
        return shown
    return "" if pd.isna(shown) else f"{shown:.10g}" if isinstance(shown, float) else str(shown)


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


def frame_layout(frame: pd.DataFrame, words: Words, digits: Digits, level: float | None = None) -> Layout:
    """Columns such as x, x_lower and x_upper become one, and so do estimate, lower and upper."""
    if any(name is not None for name in frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(names=[name or "" for name in frame.index.names])
    frame = frame.set_axis([" ".join(map(str, own)) if isinstance(own, tuple) else str(own) for own in frame], axis=1)
    if frame.columns.duplicated().any():
        raise InputError(f'The table has two columns called "{frame.columns[frame.columns.duplicated()][0]}".')
    limits = {name: (f"{name}_lower", f"{name}_upper") for name in frame} | {"estimate": ("lower", "upper")}
    limits = {name: own for name, own in limits.items() if {name, *own} <= set(frame)}
    interval = " (interval)" if level is None else f" ({100 * level:g}% CI)"
    columns = {}
    for name in (name for name in map(str, frame) if not any(name in own for own in limits.values())):
        if name in limits and frame[list(limits[name])].notna().any(axis=None):
            figures = frame[[name, *limits[name]]].to_numpy(float, na_value=np.nan)
            columns[name] = _title(name, words) + interval, [_cell(digits, a, b, c, True) for a, b, c in figures]
        else:
            columns[name] = _title(name, words), _cells(name, frame[name], words, digits)
    is_label = [name in _YEARS or frame[name].dtype.kind not in "iuf" for name in columns]
    labels = [*is_label, False].index(False)
    rows = [list(own) for own in zip(*(cells for _, cells in columns.values()), strict=True)]
    return Layout("", [title for title, _ in columns.values()], [Row(own) for own in rows], [], labels)


def _cells(name: str, column: "pd.Series[Any]", words: Words, digits: Digits) -> list[str]:
    if column.dtype.kind not in "iuf" or name in _YEARS:
        return [_label(name, own, words) for own in column]
    values = column.to_numpy(float, na_value=np.nan)
    if name == "p":
        return list(map(p_text, values))
    if name in ("aic", "minus2loglik", "behind"):
        digits = Digits(1) if digits.decimals is None else digits
    if np.isfinite(values).any() and not (values[np.isfinite(values)] % 1).any():
        digits = Digits(0)
    return list(map(digits.cell, values))
