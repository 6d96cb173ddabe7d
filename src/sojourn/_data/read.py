"""From a frame or a file to a `Table`."""

import csv
import io
import os
import warnings
from collections.abc import Collection
from typing import Any, TypeAlias

import pandas as pd

from sojourn._data.table import Table, find_column
from sojourn._errors import InputError
from sojourn._files import read_text

# A pandas, Polars or Arrow frame, a mapping of columns, or the path of a file.
DataSource: TypeAlias = Any


def read_table(source: DataSource, text: Collection[str] = (), what: str = "data") -> Table:
    """Read a table. The columns named in `text` are never taken for numbers."""
    if isinstance(source, Table):
        return source
    if isinstance(source, str | os.PathLike):
        table = Table(_read_delimited(os.fspath(source), text, what), f"the {what} file {source}", first_line=2)
    else:
        table = Table(_as_frame(source, what), f"the {what}")
    if table.frame.empty:
        raise InputError(f"There are no rows in {table.name}.")
    return table


def _as_frame(source: Any, what: str) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        named = [name for name in source.index.names if name is not None and name not in source.columns]
        frame = source.reset_index(named) if named else source
    elif hasattr(source, "to_pydict"):  # Arrow
        frame = source.to_pandas()
    elif hasattr(source, "get_columns"):  # Polars, whose own conversion needs Arrow
        frame = pd.DataFrame({column.name: column.to_numpy() for column in source.get_columns()})
    else:
        try:
            frame = pd.DataFrame(source)
        except (ValueError, TypeError):
            raise InputError(f"The {what} must be a frame or a file's path, not {type(source).__name__}.") from None
    return frame.reset_index(drop=True).rename(columns=str).dropna(how="all")


def _read_delimited(path: str, text: Collection[str], what: str) -> pd.DataFrame:
    content = read_text(path, f"{what} file")
    first_line = content[:1_000_000].partition("\n")[0]
    separator = max(",;\t", key=first_line.count)
    try:
        header = next(csv.reader(io.StringIO(content[:1_000_000], newline=None), delimiter=separator), [])
        as_text = {find_column(name, set(header)) for name in text}
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            frame = pd.read_csv(
                io.StringIO(content),
                sep=separator,
                index_col=False,
                dtype={name: str for name in header if name in as_text},
                keep_default_na=False,
                na_values={name: [""] if name in as_text else ["", "NA"] for name in header},
                skip_blank_lines=False,
                low_memory=False,
            )
    except pd.errors.EmptyDataError:
        return pd.DataFrame()
    except (pd.errors.ParserError, pd.errors.ParserWarning, csv.Error) as error:
        reason = str(error).removeprefix("Error tokenizing data. C error: ").strip()
        raise InputError(f"The {what} file {path} is not a table of even rows: {reason}") from None
    if len(header) == len(frame.columns):
        frame.columns = pd.Index(header)  # pandas renames a repeated header, which should be reported.
    return frame.dropna(how="all")
