"""Stata, SPSS and SAS files."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from sojourn._tables.dates import date_texts
from sojourn._tables.formats.common import library
from sojourn._tables.formats.value_labels import with_value_labels
from sojourn._tables.table import Table, Wanted, find_column

_DAY = 86_400  # In seconds.
_1960, _1582 = -3653, -141_428  # In days since 1970. SPSS counts from 14 October 1582.
_SAS_DATES = r"DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|WEEKDAT[EX]|WORDDAT[EX]|MONYY|YYMON|JULIAN|NLDATE|EURDFD[DE]"
# By reader, the formats of dates: (pattern, the origin, the units in a day). pyreadstat knows only some of them.
_SAS = [
    (rf"({_SAS_DATES}|(IS|E|B)8601DA)[\d.]*", _1960, 1),
    (r"(DATETIME|NLDATM|(IS|E|B)8601D[TZ])[\d.]*", _1960, _DAY),
]
_SPSS = [(r"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR)[\d.]*", _1582, _DAY)]
_DATE_FORMATS = {
    "read_dta": [(r"%-?t?d.*", _1960, 1), (r"%-?t[cC].*", _1960, 1000 * _DAY)],
    "read_sav": _SPSS,
    "read_por": _SPSS,
    "read_sas7bdat": _SAS,
    "read_xport": _SAS,
}


def reader_of(function: str) -> Callable[[Path, str, Wanted], Table]:
    def read(path: Path, name: str, wanted: Wanted) -> Table:
        catalogue, pyreadstat = path.with_suffix(".sas7bcat"), library("pyreadstat")
        frame, meta = getattr(pyreadstat, function)(
            str(path), **{"user_missing": True} if function == "read_sav" else {}
        )
        table = Table(frame, name)
        used = {find_column(own, set(frame.columns)) for own in wanted.columns}
        for column, ranges in meta.missing_ranges.items():
            declared = np.any([frame[column].between(own["lo"], own["hi"]) for own in ranges], axis=0)
            frame[column] = frame[column].mask(declared)
            if declared.any() and (wanted.all_columns or column in used):
                table.notes.append(f'"{column}" has values that the file declares to be missing.')
        for column, written in meta.original_variable_types.items():
            for pattern, origin, per_day in _DATE_FORMATS[function]:
                if re.fullmatch(pattern, written or "") and pd.api.types.is_numeric_dtype(frame[column]):
                    frame[column] = date_texts(frame[column].to_numpy(float) / per_day + origin)
        labels = dict(meta.variable_value_labels)
        if function == "read_sas7bdat" and catalogue.exists():  # SAS keeps its labels in a file of their own.
            formats = pyreadstat.read_sas7bcat(str(catalogue))[1].value_labels
            labels = {column: formats[own] for column, own in meta.variable_to_label.items() if own in formats}
        return with_value_labels(table, labels, wanted)

    return read
