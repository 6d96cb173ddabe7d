"""From a frame or a file to a `Table`."""

import os
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sojourn._errors import InputError, count
from sojourn._tables.archives import is_packed, unpack
from sojourn._tables.formats import READERS, read_format
from sojourn._tables.frames import table_of
from sojourn._tables.numerals import with_plain_numbers
from sojourn._tables.table import Table, Wanted
from sojourn._tables.text import read_text_table

# A pandas, Polars or Arrow frame, a mapping of columns, or the path of a file.
DataSource: TypeAlias = Any


def read_table(source: DataSource, wanted: Wanted, what: str = "data") -> Table:
    if isinstance(source, Table):
        return source
    if isinstance(source, str | os.PathLike):
        table = _from_file(Path(source), f"the {what} file {source}", wanted)
    else:
        table = table_of(source, what)
    table = _without_empty_rows(table)
    if table.frame.empty:
        raise InputError(f"There are no rows in {table.name}.")
    return replace(with_plain_numbers(table, wanted), subject=wanted.subject)


def _from_file(path: Path, name: str, wanted: Wanted) -> Table:
    try:
        with path.open("rb") as file:
            if not file.seekable():  # A pipe can be read only once.
                with tempfile.TemporaryDirectory() as folder:
                    copy = Path(folder) / "data"
                    with copy.open("wb") as target:
                        shutil.copyfileobj(file, target)
                    return read_text_table(copy, name, wanted)
        if not is_packed(path):
            return _read_plain(path, name, wanted)
        with tempfile.TemporaryDirectory() as folder:
            inner, wanted, notes = unpack(path, Path(folder), name, wanted)
            table = _read_plain(inner, name, wanted)
        return replace(table, notes=[*notes, *table.notes])
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {name}: {getattr(error, 'strerror', None) or error}.") from None


def _read_plain(path: Path, name: str, wanted: Wanted) -> Table:
    return (read_format if path.suffix.lower() in READERS else read_text_table)(path, name, wanted)


def _without_empty_rows(table: Table) -> Table:
    """Also without repeats of the header, which joining files leaves."""
    frame = table.frame
    if any(isinstance(kind, np.dtype) and kind.kind in "iub" for kind in frame.dtypes):  # Never blank, and never text.
        return table
    empty = pd.Series(True, frame.index)
    heading = pd.Series(len(frame.columns) > 1, frame.index)
    for name, column in frame.items():
        if not (empty | heading).any():
            return table
        text = (
            column[empty | heading].astype(str).str.strip(" \t\u00a0\x1a\ufeff") if column.dtype.kind == "O" else None
        )
        empty &= column.isna() | (False if text is None else (text == "").reindex(frame.index, fill_value=False))
        heading &= column.isna() & (not name) if text is None else (text == name).reindex(frame.index, fill_value=False)
    if heading.any():
        table.notes.append(f"Skipped {count(int(heading.sum()), 'repeat')} of the header.")
    return replace(table, frame=frame[~(empty | heading)])
