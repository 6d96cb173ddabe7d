"""Writing Excel workbooks, in which users' text stays text."""

import io
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sojourn._errors import InputError
from sojourn._files import FilePath, replacing

_MOST_ROWS, _WIDEST = 1_048_575, 100


class Formula(NamedTuple):
    """A cell that a spreadsheet works out. Its value is stored too, for programs that do not."""

    text: str
    value: float


def write_workbook(sheets: Mapping[str, pd.DataFrame], path: FilePath) -> None:
    """Each table has its header in the first row."""
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        heading = book.add_format({"bold": True, "bottom": 1})
        for name, table in sheets.items():
            if len(table) > _MOST_ROWS:
                raise InputError(f'The sheet "{name}" would have {len(table):,} rows, which is more than Excel holds.')
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for number, (title, column) in enumerate(table.items()):
                cells = column.tolist()
                width = max([len(str(title)), 11, *(len(own) for own in cells if isinstance(own, str))]) + 2
                style = book.add_format({"text_wrap": width > _WIDEST, "valign": "top"})
                sheet.set_column(number, number, min(width, _WIDEST), style)
                sheet.write_string(0, number, str(title), heading)
                for row, cell in enumerate(cells, start=1):
                    _write(sheet, row, number, cell)
    with replacing(path) as draft:
        draft.write_bytes(content.getvalue())


def _write(sheet: Any, row: int, column: int, cell: Any) -> None:
    if isinstance(cell, Formula):
        sheet.write_formula(row, column, f"={cell.text}", None, cell.value if math.isfinite(cell.value) else "")
    elif isinstance(cell, bool | np.bool_):
        sheet.write_boolean(row, column, bool(cell))
    elif isinstance(cell, int | float | np.number):
        if math.isfinite(cell):
            sheet.write_number(row, column, cell)
        elif math.isinf(cell):
            sheet.write_string(row, column, "infinite" if cell > 0 else "-infinite")
    elif cell is not None and cell != "":
        sheet.write_string(row, column, str(cell))
