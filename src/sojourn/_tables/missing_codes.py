"""The values that `[data] missing` declares."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn._errors import count
from sojourn._model.labels import label
from sojourn._tables.dates import same_date
from sojourn._tables.table import Table, find_column
from sojourn._types import Bools


def declared_rows(table: Table, name: str, codes: Sequence[str]) -> Bools:
    """The rows that hold one of the codes, as a value or as its label."""
    found = _holds(table.column(name), codes)
    raw = table.unlabelled(name)
    return found if raw is None else found | _holds(raw, codes)


def _holds(column: "pd.Series[str]", codes: Sequence[str]) -> Bools:
    if column.dtype.kind == "f":  # A float of 32 bits holds 99.9 only roughly.
        numbers = pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce").dropna().to_numpy(float)
        values = column.to_numpy(float, na_value=np.nan)
        return np.isin(values, [*numbers, *numbers.astype(np.float32)])
    number, distinct = pd.factorize(column)
    spelt = [label(code).casefold() for code in codes]
    texts = [label(value).casefold() for value in distinct]
    return np.array([any(text == code or same_date(text, code) for code in spelt) for text in texts] + [False])[number]


def without_missing_codes(table: Table, missing: Mapping[str, Sequence[str]]) -> Table:
    """With blanks for the codes. A column that the table lacks is passed over, since models also read other tables."""
    frame, notes = table.frame, []
    for name, codes in missing.items():
        if not table.has(name):
            if table.header and find_column(name, table.header) is None:
                notes.append(f'"missing" in [data] names "{name}", which is not a column of {table.name}.')
            continue
        rows = declared_rows(table, name, codes)
        if rows.any():
            column = table.column(name)
            frame = frame.assign(**{str(column.name): column.mask(rows)})
            notes.append(f'Took {count(int(rows.sum()), "value")} of "{name}" to be missing, as [data] declares.')
    return replace(table, frame=frame, notes=[*table.notes, *notes])
