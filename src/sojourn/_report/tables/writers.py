"""A table in each format. In every one, text stays text: no formula, markup or macro can come of it."""

import re
import textwrap
from collections.abc import Callable
from pathlib import Path

import jinja2
import pandas as pd
from tabulate import tabulate

from sojourn._errors import InputError, listing
from sojourn._files import FilePath, replacing
from sojourn._report.tables.latex import as_latex
from sojourn._report.tables.layout import Layout
from sojourn._report.tables.office import as_excel, as_word
from sojourn._tables.write import csv_text

_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f\ufffe\uffff]")  # XML cannot hold most of them.


def _tabulated(layout: Layout, cells: list[list[str]], style: str) -> str:
    sides = ["left" if place < layout.label_columns else "right" for place in range(len(layout.header))]
    return tabulate(cells[1:], cells[0], style, colalign=sides if cells[1:] else None, disable_numparse=True)


def as_text(layout: Layout) -> str:
    cells = layout.lines(str, "{}", "\0\0")  # tabulate would strip spaces.
    body = _tabulated(layout, [layout.header, *cells[1:]], "simple").replace("\0", " ")
    lines = [layout.title, body, *(textwrap.fill(note, 100) for note in layout.notes)]
    return "\n".join(line.rstrip() for line in "\n".join(filter(None, lines)).splitlines())


def _markdown(layout: Layout) -> bytes:
    def escape(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&~$#@^]|^[-+>](?= )|(?<=\w):(?=//))", r"\\\1", " ".join(text.split()))

    parts = [
        f"**{escape(layout.title)}**" * bool(layout.title),
        _tabulated(layout, layout.lines(escape, "**{}**", "&emsp;"), "pipe"),
    ]
    return ("\n\n".join(filter(None, [*parts, *map(escape, layout.notes)])) + "\n").encode()


def as_html(layout: Layout, whole_page: bool = False) -> str:
    source = Path(__file__).with_name("table.html").read_text(encoding="utf-8")
    return str(jinja2.Template(source, autoescape=True, trim_blocks=True).render(table=layout, whole_page=whole_page))


def _csv(layout: Layout) -> bytes:
    """The cells alone, with the mark that tells Excel their encoding."""
    header, *rows = layout.lines(str, "{}", "")
    return csv_text(pd.DataFrame(rows, columns=header, dtype=object)).encode("utf-8-sig")


_WRITERS: dict[str, Callable[[Layout], bytes]] = {
    ".docx": as_word,
    ".xlsx": as_excel,
    ".tex": as_latex,
    ".md": _markdown,
    ".html": lambda layout: as_html(layout, whole_page=True).encode(),
    ".csv": _csv,
}


def check_format(path: FilePath) -> None:
    if Path(path).suffix.lower() not in _WRITERS:
        raise InputError(f"Cannot write {path}: the name of a table ends in one of {listing(_WRITERS)}.")


def write(layout: Layout, path: FilePath) -> None:
    def clean(texts: list[str]) -> list[str]:
        return [_CONTROLS.sub(" ", text) for text in texts]

    rows = [row._replace(cells=clean(row.cells)) for row in layout.rows]
    layout = Layout(clean([layout.title])[0], clean(layout.header), rows, clean(layout.notes), layout.label_columns)
    content = _WRITERS[Path(path).suffix.lower()](layout)
    with replacing(path) as draft:
        draft.write_bytes(content)
