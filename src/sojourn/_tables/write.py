"""Writing tables, so that no text in them becomes a formula in a spreadsheet."""

from pathlib import Path

import pandas as pd

from sojourn._errors import InputError
from sojourn._files import FilePath, write_text
from sojourn._model.labels import guarded
from sojourn._tables.formats import READERS


def csv_text(frame: pd.DataFrame) -> str:
    safe = frame.rename(columns=guarded)
    for position, (_, column) in enumerate(frame.items()):
        if column.dtype.kind == "O":
            safe.isetitem(
                position, column.astype(object).map({value: guarded(value) for value in column.dropna().unique()}).array
            )
    return safe.to_csv(index=False, lineterminator="\n")


def write_csv(frame: pd.DataFrame, path: FilePath) -> None:
    if Path(path).suffix.lower() in READERS:
        raise InputError(f"Cannot write {path}: tables are written as CSV, so give it a name that ends in .csv.")
    write_text(path, csv_text(frame))
