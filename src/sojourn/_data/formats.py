"""Excel, Parquet, Stata, SPSS, SAS and R files, each through its library."""

import warnings
import zipfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from sojourn._data.header import find_header, header_score
from sojourn._data.table import MISSING, Table, Wanted, find_column
from sojourn._errors import InputError, SojournError, listing, missing_extra
from sojourn._model.labels import label

LARGEST_WORKBOOK = 2_000_000_000  # Bytes, unpacked.
_UNKNOWN = MISSING | {"unknown", "refused", "don't know", "not known", "not available", "not applicable"}


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise missing_extra(f"Reading this file needs {name}", "formats") from None


def _the_one(scores: dict[str, Any], what: str, path: Path) -> str:
    """The sheet or object that best fits. If several fit equally, choosing one would be a guess."""
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) != 1:
        raise InputError(f"{path} has {len(best)} {what} that could be the data ({listing(best)}). Save one alone.")
    return best[0]


def _workbook(path: Path, name: str, wanted: Wanted) -> Table:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if (size := sum(entry.file_size for entry in archive.infolist())) > LARGEST_WORKBOOK:
                raise InputError(
                    f"{path} unpacks to {size:,} bytes, and the limit is {LARGEST_WORKBOOK:,}. Save it as CSV."
                )
    book = _library("python_calamine").CalamineWorkbook.from_path(str(path))
    sheets = {sheet: book.get_sheet_by_name(sheet).to_python(skip_empty_area=False) for sheet in book.sheet_names}
    found = {sheet: find_header(rows[:200], wanted.columns) for sheet, rows in sheets.items() if rows}
    if not found:
        return Table(pd.DataFrame(), name)
    sheet = _the_one({sheet: (named, usual > 1) for sheet, ((named, usual), _) in found.items()}, "sheets", path)
    header, *rows = sheets[sheet][found[sheet][1] :]
    frame = pd.DataFrame(rows, columns=[label(cell) for cell in header], dtype=object)
    return Table(frame.mask(frame == "").infer_objects(), name, found[sheet][1] + 2)


def _parquet(path: Path, name: str, wanted: Wanted) -> Table:
    return Table(plain_frame(_library("pyarrow.parquet").read_table(path).to_pandas()), name)


def _labelled(reader: str) -> Callable[[Path, str, Wanted], Table]:
    def read(path: Path, name: str, wanted: Wanted) -> Table:
        catalogue, library = path.with_suffix(".sas7bcat"), _library("pyreadstat")
        frame, meta = getattr(library, reader)(str(path))
        labels = dict(meta.variable_value_labels)
        if reader == "read_sas7bdat" and catalogue.exists():  # SAS keeps its labels in a file of their own.
            formats = library.read_sas7bcat(str(catalogue))[1].value_labels
            labels = {column: formats[own] for column, own in meta.variable_to_label.items() if own in formats}
        return with_labels(Table(frame, name), labels, wanted)

    return read


def with_labels(table: Table, labels: dict[str, dict[Any, str]], wanted: Wanted) -> Table:
    """Put labels in place of values where all have one. Elsewhere, a label such as "unknown" makes a value missing."""
    for column, own in labels.items():
        values = table.frame[column]
        if wanted.subject and column == find_column(wanted.subject, set(table.frame.columns)):
            continue
        unknown = values.isin([code for code, text in own.items() if text.strip().casefold() in _UNKNOWN])
        if values.dropna().isin(list(own)).all() and not unknown[values.notna()].all():
            names = {code: label(text) for code, text in own.items()}
            table.frame[column] = values.map(names)
            table.codes[column] = {text: label(code) for code, text in names.items()}
        elif unknown.any():
            table.frame[column] = values.mask(unknown)
            table.notes.append(f'Took the values of "{column}" that are labelled as unknown to be missing.')
    return table


def _r_data(path: Path, name: str, wanted: Wanted) -> Table:
    library = _library("rdata")

    def dates(values: Any, attributes: Any) -> Any:
        return pd.to_datetime(pd.Series(values, dtype=float), unit="D" if "Date" in attributes["class"] else "s").array

    classes = {**library.conversion.DEFAULT_CLASS_MAP, "Date": dates, "POSIXct": dates}
    single = path.suffix.lower() == ".rds"
    content = (library.read_rds if single else library.read_rda)(path, constructor_dict=classes)
    frames = {key: own for key, own in ({"": content} if single else content).items() if isinstance(own, pd.DataFrame)}
    if not frames:
        raise InputError(f"{path} holds no data frame.")
    chosen = _the_one(
        {key: header_score(list(own.columns), wanted.columns) for key, own in frames.items()}, "data frames", path
    )
    return Table(plain_frame(frames[chosen]), name)


def plain_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """With any named index as columns, rows numbered from 0, and text for headers."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return (frame.reset_index(named) if named else frame).reset_index(drop=True).rename(columns=str)


READERS: dict[str, Callable[[Path, str, Wanted], Table]] = {
    **dict.fromkeys([".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"], _workbook),
    **dict.fromkeys([".parquet", ".pq"], _parquet),
    **dict.fromkeys([".rds", ".rda", ".rdata"], _r_data),
    **dict.fromkeys([".sav", ".zsav"], _labelled("read_sav")),
    ".dta": _labelled("read_dta"),
    ".por": _labelled("read_por"),
    ".sas7bdat": _labelled("read_sas7bdat"),
    ".xpt": _labelled("read_xport"),
}


def read_format(path: Path, name: str, wanted: Wanted) -> Table:
    try:
        with warnings.catch_warnings(action="ignore"):
            return READERS[path.suffix.lower()](path, name, wanted)
    except SojournError:
        raise
    except Exception as error:  # Each library has its own errors for a damaged file, and some have none.
        raise InputError(
            f"Cannot read {name} as a {path.suffix} file: {str(error)[:200] or 'it is damaged'}."
        ) from None
