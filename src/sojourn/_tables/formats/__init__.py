"""Excel, Parquet, Stata, SPSS, SAS and R files, each through its library."""

import warnings
from collections.abc import Callable
from pathlib import Path

from sojourn._errors import InputError, SojournError
from sojourn._tables.formats.common import library
from sojourn._tables.formats.r import read_r
from sojourn._tables.formats.statistical import reader_of
from sojourn._tables.formats.workbooks import read_workbook
from sojourn._tables.frames import plain_frame
from sojourn._tables.table import Table, Wanted


def _parquet(path: Path, name: str, wanted: Wanted) -> Table:
    return Table(plain_frame(library("pyarrow.parquet").read_table(path).to_pandas()), name)


READERS: dict[str, Callable[[Path, str, Wanted], Table]] = {
    **dict.fromkeys([".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"], read_workbook),
    **dict.fromkeys([".parquet", ".pq"], _parquet),
    **dict.fromkeys([".rds", ".rda", ".rdata"], read_r),
    **dict.fromkeys([".sav", ".zsav"], reader_of("read_sav")),
    ".dta": reader_of("read_dta"),
    ".por": reader_of("read_por"),
    ".sas7bdat": reader_of("read_sas7bdat"),
    ".xpt": reader_of("read_xport"),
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
