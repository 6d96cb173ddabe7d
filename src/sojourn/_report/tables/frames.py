"""The table of any frame."""

from typing import Any

import numpy as np
import pandas as pd

from sojourn._errors import InputError
from sojourn._model.words import Words, capitalised
from sojourn._printing.digits import p_text
from sojourn._report.tables.cells import UNDETERMINED, Digits
from sojourn._report.tables.layout import Layout, Row

_MOST_ACROSS = 9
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
    "n_screened_by_age": "People to screen, for quotas by age",
    "n_visits": "Visits",
    "screened": "States of the screened",
    "visits_every": "Years between visits",
    "confirm": "Visits that must record the endpoint",
    "p_control": "Risk in controls",
    "p_treated": "Risk if treated",
}
_YEARS = ("year", "time", "start", "age", "stay", "threshold")  # Labels, though they may be fractions.


def cell_of(digits: Digits, estimate: float, lower: float, upper: float, has_interval: bool) -> str:
    if np.isnan(estimate) and np.isnan(lower):
        return "undefined" * has_interval
    lacking = has_interval and np.isnan(lower) and np.isnan(upper)
    return digits.cell(estimate, lower, upper) + f" ({UNDETERMINED})" * bool(lacking)


def title_of(column: str, words: Words) -> str:
    return words.given(column) or _NAMES.get(column) or capitalised(column)


def label_of(column: str, value: Any, words: Words) -> str:
    shown = words.covariate(value) if column == "marker" else words.cell(column, value)
    if isinstance(shown, str):
        return shown
    return "" if pd.isna(shown) else f"{shown:.10g}" if isinstance(shown, float) else str(shown)


def frame_layout(frame: pd.DataFrame, words: Words, digits: Digits, level: float | None = None) -> Layout:
    """Columns such as x, x_lower and x_upper become one, and so do estimate, lower and upper.

    An empty column is left out, and a few rows of many figures are turned on their side.
    """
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
            columns[name] = title_of(name, words) + interval, [cell_of(digits, a, b, c, True) for a, b, c in figures]
        else:
            columns[name] = title_of(name, words), _cells(name, frame[name], words, digits)
    columns = {name: own for name, own in columns.items() if any(own[1]) or frame.empty}
    if len(columns) > _MOST_ACROSS and 0 < len(frame) <= _MOST_ACROSS // 2:
        header, *lines = ([title, *cells] for title, cells in columns.values())
        return Layout("", header, [Row(own) for own in lines])
    is_label = [name in _YEARS or frame[name].dtype.kind not in "iuf" for name in columns]
    labels = [*is_label, False].index(False)
    rows = [list(own) for own in zip(*(cells for _, cells in columns.values()), strict=True)]
    return Layout("", [title for title, _ in columns.values()], [Row(own) for own in rows], [], labels)


def _cells(name: str, column: "pd.Series[Any]", words: Words, digits: Digits) -> list[str]:
    if column.dtype.kind not in "iuf" or name in _YEARS:
        return [label_of(name, own, words) for own in column]
    values = column.to_numpy(float, na_value=np.nan)
    if name == "p":
        return list(map(p_text, values))
    if name in ("aic", "minus2loglik", "behind"):
        digits = Digits(1) if digits.decimals is None else digits
    if np.isfinite(values).any() and not (values[np.isfinite(values)] % 1).any():
        digits = Digits(0)
    return list(map(digits.cell, values))
