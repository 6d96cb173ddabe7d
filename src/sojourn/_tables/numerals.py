"""Numbers written with decimal commas or with groups of thousands."""

import re
from typing import Any

import pandas as pd

from sojourn._errors import InputError
from sojourn._tables.table import Table, Wanted, find_column

_GAP = "[ '\u2019\u00a0\u202f]"
_DIGIT = re.compile(r"\d")
_SIGN = "[+\\-\u2212]?"


def _pattern(decimal: str) -> str:
    """A number with this decimal mark, and perhaps the other mark or a gap between its thousands."""
    mark, other = (re.escape(own) for own in (decimal, "." if decimal == "," else ","))
    return rf"{_SIGN}(\d+|[1-9]\d{{0,2}}(({other}|{_GAP})\d{{3}})+)?({mark}\d*)?([eE][+-]?\d+)?"


def with_plain_numbers(table: Table, wanted: Wanted) -> Table:
    """Rewrite such numbers in the text columns. What the whole file does not settle is refused."""
    subject = find_column(wanted.subject or "", set(table.frame.columns))
    odd = {}
    evidence = {".": False, ",": False}
    for position, (name, column) in enumerate(table.frame.items()):
        if column.dtype.kind == "f":
            evidence["."] |= table.separator == "," and bool((column % 1 > 0).any())
        if name == subject or column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
            continue
        found = [value for value in _distinct(column) if isinstance(value, str)]
        if not any(map(_DIGIT.search, found)):
            continue
        values = pd.Series(found, dtype=str)
        texts = values.str.strip()
        fits = {mark: texts.str.fullmatch(_pattern(mark)) & texts.str.contains(r"\d") for mark in ".,"}
        if 2 * (fits["."] | fits[","]).sum() >= len(texts) - 2:
            odd[position] = values, texts, fits
            for mark, other in (".,", ",."):
                evidence[mark] |= bool((fits[mark] & ~fits[other]).any())
    for position, (values, texts, fits) in odd.items():
        if wanted.numbers is not None and not find_column(str(table.frame.columns[position]), wanted.numbers):
            continue
        mark = wanted.decimal or _decimal_mark(
            table, str(table.frame.columns[position]), texts, fits, evidence, wanted.decimal_advice
        )
        plain = texts.str.replace(f"{_GAP}|{re.escape('.' if mark == ',' else ',')}", "", regex=True)
        plain = plain.str.replace(",", ".").str.replace("\u2212", "-")
        changed = fits[mark] & (plain != texts)
        if changed.any():
            column = table.frame.iloc[:, position]
            table.frame.isetitem(
                position, column.map(dict(zip(values[changed], plain[changed], strict=True))).fillna(column).array
            )
    return table


def _distinct(column: "pd.Series[Any]") -> Any:
    try:
        return column.unique().tolist()
    except (TypeError, NotImplementedError):  # Nested values, which matter only if the column is used.
        return ()


def _decimal_mark(
    table: Table, name: str, texts: "pd.Series[str]", fits: dict[str, Any], evidence: dict[str, bool], advice: str
) -> str:
    only = {mark: texts[fits[mark] & ~fits[other]] for mark, other in (".,", ",.")}
    if len(only["."]) and len(only[","]):
        raise InputError(
            f'In {table.name}, "{name}" mixes decimal marks: "{only["."].iloc[0]}" and "{only[","].iloc[0]}".'
        )
    if len(only["."]) or len(only[","]):
        return "." if len(only["."]) else ","
    doubtful = texts[fits["."] & fits[","] & texts.str.contains("[.,]")]
    if not len(doubtful):
        return "."
    if evidence["."] != evidence[","]:
        return "." if evidence["."] else ","
    # Were these decimals, a whole number of hundreds among them would be far the largest.
    hundreds = texts.str.fullmatch(r"\d{3}").any()
    written = "," if "," in doubtful.iloc[0] else "."
    if written == "." and not (hundreds and table.separator == ";"):
        return "."
    if written == "," and not hundreds and table.separator == ";":
        return ","
    raise InputError(
        f'In {table.name}, "{name}" has "{doubtful.iloc[0]}", which may be a decimal or in thousands. {advice}'
    )
