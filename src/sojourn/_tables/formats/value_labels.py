"""The labels that statistical packages attach to a column's values."""

from typing import Any

import pandas as pd

from sojourn._model.labels import label
from sojourn._tables.spellings import means_unknown
from sojourn._tables.table import Table, ValueLabels, Wanted, find_column


def has_code(values: "pd.Series[Any]", wanted: Wanted) -> "pd.Series[bool]":
    """Where the model gives a value a meaning of its own, so that it is not missing whatever the file says."""
    words = set(map(label, wanted.words)) if find_column(str(values.name), wanted.text) else set()
    return values.isin([value for value in values.dropna().unique() if label(value) in words] if words else [])


def with_value_labels(table: Table, labels: dict[str, dict[Any, str]], wanted: Wanted, as_r: bool = False) -> Table:
    """Put labels in place of values where all have one. Elsewhere, a label such as "unknown" makes a value missing.

    With `as_r`, a labelled covariate stays a number unless the model asks for its labels, as it does in R.
    """
    header = set(table.frame.columns)
    used = {find_column(name, header) for name in wanted.columns}
    for column, own in labels.items():
        if wanted.subject and column == find_column(wanted.subject, header):
            continue
        values = table.frame[column]
        unknown = values.isin([code for code, text in own.items() if means_unknown(text)])
        unknown &= ~has_code(values, wanted)
        if values.dropna().isin(list(own)).all() and not unknown[values.notna()].all():
            names = {code: label(own[code]) for code in sorted(own, key=lambda code: (isinstance(code, str), code))}
            table.frame[column] = values.map(names)
            codes = {text: label(code) for code, text in names.items()}
            table.labelled[column] = ValueLabels(values, codes, categories=not as_r)
            table.orders[column] = list(codes)
        elif unknown.any():
            table.frame[column] = values.mask(unknown)
            if wanted.all_columns or column in used:
                table.note_unknown(column, int(unknown.sum()))
    return table
