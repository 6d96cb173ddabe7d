"""Delimited text, as people and spreadsheets save it."""

import codecs
import csv
import re
import warnings
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from sojourn._errors import InputError, count
from sojourn._files import marked_encoding
from sojourn._tables.header import find_header
from sojourn._tables.table import Table, Wanted, find_column

_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "mac_roman", "cp850", "cp1253", "cp1254", "cp932", "gbk", "cp949", "big5")
_SEPARATORS = (",", ";", "\t", "|", " ")
_TOP = 200  # Lines in which to look for the header.


class _Layout(NamedTuple):
    separator: str
    line: int  # Of the header, from 0.
    header: list[str]
    title: list[list[str]]


def read_text_table(path: Path, name: str, wanted: Wanted) -> Table:
    encoding, notes = _encoding(path, name, wanted)
    try:
        with path.open(encoding=encoding) as file:
            layout = _layout([line.rstrip("\n") for line in islice(file, _TOP)], wanted.columns)
        if not any(layout.header):
            return Table(pd.DataFrame(), name)
        with path.open(encoding=encoding) as file:
            short = _check_rows(islice(file, layout.line + 1, None), layout, name)
        frame = _parse(path, encoding, layout, wanted)
    except UnicodeError as error:
        raise InputError(
            f'Cannot read {name} as {encoding}: {error}. Save it as UTF-8, or set "encoding" in [data].'
        ) from None
    except (pd.errors.ParserError, csv.Error, ValueError) as error:
        reason = str(error).removeprefix("Error tokenizing data. C error: ").strip()
        raise InputError(f"Cannot read {name} as a table: {reason}.") from None
    if short:
        notes.append(f"Took the missing last fields of {count(short, 'short line')} as blank.")
    return Table(
        frame,
        name,
        layout.line + 2,
        header=tuple(layout.header),
        separator=layout.separator,
        title=layout.title,
        notes=notes,
    )


def _encoding(path: Path, name: str, wanted: Wanted) -> tuple[str, list[str]]:
    with path.open("rb") as file:
        start = file.read(1 << 20)
        if marked := marked_encoding(start):
            return marked, []
        if wanted.encoding:
            return wanted.encoding, []
        if start.count(0) > len(start) / 4:  # UTF-16 without its mark
            return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be", []
        if 0 in start:
            raise InputError(f"{name[0].upper()}{name[1:]} is not text, and its name does not say which format it is.")
        decoder = codecs.getincrementaldecoder("utf-8")()
        chunk = start
        try:
            while chunk:
                decoder.decode(chunk)
                chunk = file.read(1 << 20)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            pass
        else:
            return "utf-8", []
    # A code page leaves no mark. The model's own words show which it is, where that matters.
    words = [word.casefold() for word in (*wanted.columns, *wanted.words) if not word.isascii()]
    texts = {page: (start + chunk).decode(page, errors="replace").casefold() for page in _CODE_PAGES}
    best = max(texts, key=lambda page: (sum(word in texts[page] for word in words), "\ufffd" not in texts[page]))
    if any(word in texts[best] for word in words):
        return best, []
    return best, [f'The file is not UTF-8, and was read as {best}. If names look wrong, set "encoding" in [data].']


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _layout(lines: list[str], wanted: Collection[str]) -> _Layout:
    found: dict[tuple[int, ...], _Layout] = {}
    for separator in _SEPARATORS:
        rows = [[] if re.fullmatch(r'"?sep=."?', line) else _split(line, separator) for line in lines]
        (named, usual), line = find_header(rows, wanted)
        found[named, separator != " " and usual > 1, usual, -len(found)] = _Layout(
            separator, line, rows[line] if rows else [], rows[:line]
        )
    separator, line, header, title = found[max(found)]
    split_lines = (_split(text, separator) for text in lines[line + 1 :])
    below = [cells for cells in split_lines if cells]
    row_names = (
        len(below) > 1
        and all(len(cells) == len(header) + 1 for cells in below)
        and any(cells[-1].strip() for cells in below)
    )
    row_names = row_names and len({cells[0] for cells in below}) == len(below) and lines[line + 1].startswith('"')
    header = [""] * row_names + [cell.strip() for cell in header]  # R gives those no heading.
    return _Layout(separator, line, header, title)


def _separators(line: str, separator: str) -> int | None:
    """How many lie outside quotes; None unless every quote plainly opens or closes a value. Splitting is far slower."""
    parts = line.split('"')
    if not len(parts) % 2 or any(part and not part.endswith(separator) for part in parts[:-1:2]):
        return None
    return "".join(parts[::2]).count(separator)


def _check_rows(lines: Iterator[str], layout: _Layout, name: str) -> int:
    """Refuse a row with more values than the header has names, since its values have shifted. Count the short ones."""
    size = len(layout.header)
    short = 0
    number = layout.line + 1
    for line in lines:
        number += 1
        if layout.separator != " " and _separators(line, layout.separator) == size - 1:
            continue
        first = number
        while (
            line.count('"') % 2 and re.search(rf'(^|{re.escape(layout.separator)}) *"', line) and number - first < 100
        ):
            line = line + next(lines, '"')
            number = number + 1
        cells = _split(line.replace("\n", " "), layout.separator)
        if any(cell.strip() for cell in cells[size:]):
            raise InputError(
                f"In {name}, line {first} has {len(cells)} values, and the header has {size} names. "
                "A separator inside a value, such as a decimal comma, needs quotes around the value."
            )
        short += 0 < len(cells) < len(layout.header) - (layout.header[-1] == "") and any(cell.strip() for cell in cells)
    return short


def _parse(path: Path, encoding: str, layout: _Layout, wanted: Wanted) -> pd.DataFrame:
    header = layout.header
    used, text = ({find_column(name, set(header)) for name in names} for names in (wanted.columns, wanted.text))
    positions = [n for n, name in enumerate(header) if name in used or wanted.all_columns] or [0]
    # Only beside commas is it safe to leave numbers to the parser.
    plain = layout.separator == "," and wanted.decimal != ","
    as_text = [n for n in positions if header[n] in text or not plain]
    with path.open(encoding=encoding) as file, warnings.catch_warnings(action="ignore"):
        for _ in range(layout.line):
            file.readline()
        frame = pd.read_csv(
            file,
            sep=r"\s+" if layout.separator == " " else layout.separator,
            header=0,
            names=[str(n) for n in range(len(header))],
            usecols=positions,
            index_col=False,
            dtype={str(n): str for n in as_text},
            keep_default_na=False,
            na_values={str(n): [""] if n in as_text else ["", "NA"] for n in positions},
            skipinitialspace=True,
            skip_blank_lines=False,
        )
    frame.columns = pd.Index([header[n] for n in positions])
    return frame
