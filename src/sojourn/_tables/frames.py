"""Frames of pandas, Polars and Arrow."""

from typing import Any

import pandas as pd

from sojourn._errors import InputError
from sojourn._model.labels import label
from sojourn._tables.table import Table


def table_of(source: Any, what: str) -> Table:
    name = f"the {what}"
    if isinstance(source, pd.DataFrame):
        return Table(plain_frame(source), name)
    if hasattr(source, "to_pydict"):  # Arrow
        return Table(plain_frame(source.to_pandas()), name)
    if hasattr(source, "get_columns"):  # Polars, whose own conversion needs Arrow
        columns = source.get_columns()
        enums = [column for column in columns if type(column.dtype).__name__ == "Enum"]
        orders = {column.name: list(map(label, column.dtype.categories)) for column in enums}
        return Table(pd.DataFrame({column.name: column.to_numpy() for column in columns}), name, orders=orders)
    try:
        return Table(plain_frame(pd.DataFrame(source)), name)
    except (ValueError, TypeError):
        raise InputError(f"The {what} must be a frame or a file's path, not {type(source).__name__}.") from None


def plain_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """With any named index as columns, rows numbered from 0, and text for headers."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return (frame.reset_index(named) if named else frame).reset_index(drop=True).rename(columns=str)
