"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from sojourn._errors import InputError
from sojourn._model.labels import label
from sojourn._tables.formats.common import chosen_part, library
from sojourn._tables.header import find_header
from sojourn._tables.spellings import UNCOMPUTED
from sojourn._tables.table import Table, Wanted

LARGEST_WORKBOOK = 2_000_000_000  # Bytes, unpacked.
_TOP = 200  # Rows in which to look for the header.
# An error, or a formula with nothing stored after it.
_MAY_BE_FAULTY = re.compile(rb"""t=["']e["']|[/:]f>\s*+(?!<(\w+:)?v>[^<])|<(\w+:)?f\b[^>]*/>\s*+(?!<(\w+:)?v>[^<])""")

_Cells = Iterator[tuple[int, int, str]]  # Row and column from 0, and text.


def read_workbook(path: Path, name: str, wanted: Wanted) -> Table:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
            if size > LARGEST_WORKBOOK:
                raise InputError(
                    f"{path} unpacks to {size:,} bytes, and the limit is {LARGEST_WORKBOOK:,}. Save it as CSV."
                )
    book = library("python_calamine").CalamineWorkbook.from_path(str(path))
    sheets = {sheet: book.get_sheet_by_name(sheet).to_python(skip_empty_area=False) for sheet in book.sheet_names}
    headers = {sheet: find_header(rows[:_TOP], wanted.columns) for sheet, rows in sheets.items() if rows}
    if not headers:
        return Table(pd.DataFrame(), name)
    scores = {sheet: (named, usual > 1) for sheet, ((named, usual), _) in headers.items()}
    sheet, notes = chosen_part(scores, "sheet", name, wanted)
    rows, line = sheets[sheet], headers[sheet][1]
    if path.suffix.lower() == ".xlsb":
        notes.append("In an .xlsb file, a cell with an error looks blank. Save it as .xlsx to have those found.")
    else:
        _mark_faulty_cells(rows, path, sheet)
    frame = pd.DataFrame(rows[line + 1 :], columns=[label(cell) for cell in rows[line]], dtype=object)
    title = [list(map(label, row)) for row in rows[:line]]
    return Table(frame.mask(frame == "").infer_objects(), name, line + 2, title=title, notes=notes)


def _mark_faulty_cells(rows: list[list[Any]], path: Path, sheet: str) -> None:
    """Calamine gives errors, and formulas with no stored value, as blanks."""
    if not zipfile.is_zipfile(path):
        cells = _faulty_in_xls(path, sheet)
    else:
        cells = _faulty_in_ods(path, sheet) if path.suffix.lower() == ".ods" else _faulty_in_xlsx(path, sheet)
    for row, column, text in cells:
        if column < len(rows[0]):
            rows += [[""] * len(rows[0]) for _ in range(row + 1 - len(rows))]
            rows[row][column] = text


def _faulty_in_xlsx(path: Path, sheet: str) -> _Cells:
    with zipfile.ZipFile(path) as archive:  # A second reading is slow, and seldom needed.
        parts = [part for part in archive.namelist() if "worksheets/" in part.lower()]
        if not any(_MAY_BE_FAULTY.search(archive.read(part)) for part in parts):
            return
    with path.open("rb") as one, path.open("rb") as other:
        stored = library("openpyxl").load_workbook(one, read_only=True, data_only=True)[sheet]
        written = library("openpyxl").load_workbook(other, read_only=True)[sheet]
        stored.reset_dimensions()
        written.reset_dimensions()
        for values, formulas in zip(stored.rows, written.rows, strict=True):
            for value, formula in zip(values, formulas, strict=True):
                if value.data_type == "e":
                    yield value.row - 1, value.column - 1, value.value
                elif formula.data_type == "f" and value.value is None and value.data_type == "n":
                    yield value.row - 1, value.column - 1, UNCOMPUTED


def _faulty_in_xls(path: Path, sheet: str) -> _Cells:
    xlrd = library("xlrd")
    cells = xlrd.open_workbook(file_contents=path.read_bytes(), logfile=io.StringIO()).sheet_by_name(sheet)
    for row in range(cells.nrows):
        for column, kind in enumerate(cells.row_types(row)):
            if kind == xlrd.XL_CELL_ERROR:
                yield row, column, xlrd.error_text_from_code[cells.cell_value(row, column)]


def _faulty_in_ods(path: Path, sheet: str) -> _Cells:
    with zipfile.ZipFile(path) as archive:
        content = archive.read("content.xml")
    if b":formula=" not in content:
        return
    tables = ElementTree.fromstring(content).iterfind(".//{*}table")
    table = next(own for own in tables if sheet in _attribute(own, "name"))
    for rows, row in _repeated(table.findall(".//{*}table-row"), "number-rows-repeated"):
        for columns, cell in _repeated(list(row), "number-columns-repeated"):
            types = _attribute(cell, "value-type")
            text = "".join(cell.itertext()).strip()
            if "error" in types:
                yield from ((r, c, text if text.startswith("#") else "#VALUE!") for r in rows for c in columns)
            elif _attribute(cell, "formula") and not types and not len(cell):
                yield from ((r, c, UNCOMPUTED) for r in rows for c in columns)


def _attribute(element: ElementTree.Element, name: str) -> list[str]:
    """Its values, in any namespace."""
    return [value for key, value in element.attrib.items() if key.endswith(f"}}{name}")]


def _repeated(elements: list[ElementTree.Element], count: str) -> Iterator[tuple[range, ElementTree.Element]]:
    """Each row or cell, with the positions that it stands for."""
    start = 0
    for element in elements:
        end = start + int((_attribute(element, count) or ["1"])[0])
        yield range(start, end), element
        start = end
