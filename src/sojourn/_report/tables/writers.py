"""A table in each format. In every one, text stays text: no formula, markup or macro can come of it."""

import io
import re
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from tabulate import tabulate

from sojourn._errors import InputError, listing
from sojourn._files import FilePath, replacing
from sojourn._report.tables.layout import Layout, Row
from sojourn._tables.write import csv_text

_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f\ufffe\uffff]")  # XML cannot hold most of them.
_WIDEST_UPRIGHT, _INCHES_A_LETTER = 100, 0.064


def _cells(layout: Layout, escape: Callable[[str], str], bold: str, indent: str) -> list[list[str]]:
    """The header, and then each row, on one line. `bold` has a place for the text."""
    rows = [Row(layout.header), *layout.rows]
    return [
        [
            indent * (row.kind == "member" and not place)
            + (bold if row.is_bold and cell else "{}").format(escape(" ".join(cell.splitlines())))
            for place, cell in enumerate(row.cells)
        ]
        for row in rows
    ]


def _tabulated(layout: Layout, cells: list[list[str]], style: str) -> str:
    sides = ["left" if place < layout.label_columns else "right" for place in range(len(layout.header))]
    return tabulate(cells[1:], cells[0], style, colalign=sides if cells[1:] else None, disable_numparse=True)


def as_text(layout: Layout) -> str:
    cells = _cells(layout, str, "{}", "\0\0")  # tabulate would strip spaces.
    body = _tabulated(layout, [layout.header, *cells[1:]], "simple").replace("\0", " ")
    lines = [layout.title, body, *(textwrap.fill(note, 100) for note in layout.notes)]
    return "\n".join(line.rstrip() for line in "\n".join(filter(None, lines)).splitlines())


def _markdown(layout: Layout) -> bytes:
    def escape(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&~$#@^]|^[-+>](?= )|(?<=\w):(?=//))", r"\\\1", " ".join(text.split()))

    parts = [
        f"**{escape(layout.title)}**" * bool(layout.title),
        _tabulated(layout, _cells(layout, escape, "**{}**", "&emsp;"), "pipe"),
    ]
    return ("\n\n".join(filter(None, [*parts, *map(escape, layout.notes)])) + "\n").encode()


def _latex(layout: Layout) -> bytes:
    from pylatexenc.latexencode import UnicodeToLatexEncoder

    encoder = UnicodeToLatexEncoder(
        replacement_latex_protection="braces-all", unknown_char_policy="keep", unknown_char_warning=False
    )

    def escape(text: str) -> str:
        """A bracket or a star after the end of a row would be read as that end's option."""
        encoded = (
            str(encoder.unicode_to_latex(" ".join(text.split()))).replace("|", r"{\textbar}").replace("--", "-{}-")
        )
        return f"{{}}{encoded}" if encoded.startswith(("[", "*")) else encoded

    def line(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    _, *rows = _cells(layout, escape, r"\textbf{{{}}}", r"\quad ")
    sides = "l" * layout.label_columns + "r" * (len(layout.header) - layout.label_columns)
    heads = [r"\\{}".join(map(escape, cell.splitlines())) for cell in layout.header]
    header = [rf"\shortstack[{side}]{{{cell}}}" for side, cell in zip(sides, heads, strict=True)]
    lines = [r"% Needs \usepackage{booktabs,longtable}", r"{\small", rf"\begin{{longtable}}{{{sides}}}"]
    lines += [rf"\caption{{{escape(layout.title)}}} \\"] * bool(layout.title)
    lines += [
        r"\toprule",
        line(header),
        r"\midrule",
        r"\endfirsthead",
        r"\toprule",
        line(header),
        r"\midrule",
        r"\endhead",
    ]
    for row, cells in zip(layout.rows, rows, strict=True):
        lines += [r"\midrule"] * row.is_ruled + [line(cells)]
    lines += [r"\bottomrule", r"\end{longtable}"]
    lines += [rf"\noindent{{\footnotesize {escape(note)}\par}}" for note in layout.notes]
    return "\n".join([*lines, "}\n"]).encode()


def as_html(layout: Layout, whole_page: bool = False) -> str:
    source = Path(__file__).with_name("table.html").read_text(encoding="utf-8")
    return str(jinja2.Template(source, autoescape=True, trim_blocks=True).render(table=layout, whole_page=whole_page))


def _csv(layout: Layout) -> bytes:
    """The cells alone, with the mark that tells Excel their encoding."""
    header, *rows = _cells(layout, str, "{}", "")
    return csv_text(pd.DataFrame(rows, columns=header, dtype=object)).encode("utf-8-sig")


def _widths(layout: Layout) -> list[int]:
    """In letters. A header may wrap."""
    rows = [row.cells for row in layout.rows if row.kind != "panel"]
    words = [max(map(len, cell.split()), default=0) for cell in layout.header]
    return [max([word, *(len(row[place]) for row in rows)]) + 3 for place, word in enumerate(words)]


def _excel(layout: Layout) -> bytes:
    import xlsxwriter

    content, last = io.BytesIO(), len(layout.header) - 1
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        sheet, widths = book.add_worksheet("Table"), [min(own, 70) for own in _widths(layout)]
        sheet.hide_gridlines(2)
        sheet.fit_to_pages(1, 0)
        sheet.write_string(0, 0, layout.title, book.add_format({"bold": True}))
        for number, row in enumerate([Row(layout.header, "panel"), *layout.rows], start=1):
            for place, cell in enumerate(row.cells):
                look = {"bold": row.is_bold, "top": int(row.is_ruled), "text_wrap": True, "num_format": "@"}
                look |= {
                    "bottom": int(number in (1, len(layout.rows) + 1)),
                    "indent": int(row.kind == "member" and not place),
                }
                side = "left" if place < layout.label_columns else "right"
                sheet.write_string(number, place, cell, book.add_format(look | {"align": side}))
        for place, width in enumerate(widths):
            sheet.set_column(place, place, width)
        wrapped = book.add_format({"text_wrap": True, "valign": "top", "font_size": 9})
        for number, note in enumerate(layout.notes, start=len(layout.rows) + 2):
            if last:
                sheet.merge_range(number, 0, number, last, "", wrapped)
            sheet.write_string(number, 0, note, wrapped)
            sheet.set_row(number, 13 * (1 + len(note) // sum(widths)))
    return content.getvalue()


def _word(layout: Layout) -> bytes:
    """With the three rules of a journal's table, and its header on every page."""
    import docx
    from docx.enum.section import WD_ORIENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Inches, Pt

    document, widths = docx.Document(), [min(own, 52) for own in _widths(layout)]
    document.core_properties.author = document.core_properties.comments = ""
    style, page = document.styles["Normal"], document.sections[0]
    style.font.size, style.paragraph_format.space_after, style.paragraph_format.line_spacing = Pt(9), Pt(1), 1.0
    page.left_margin = page.right_margin = Inches(1)
    room = 6.5
    if sum(widths) > _WIDEST_UPRIGHT:
        page.orientation, page.page_width, page.page_height, room = WD_ORIENT.LANDSCAPE, Inches(11), Inches(8.5), 9.0
    inches = [own * min(_INCHES_A_LETTER * 1.2, room / sum(widths)) for own in widths]
    document.add_paragraph().add_run(layout.title).bold = True
    table = document.add_table(0, len(widths))
    table.autofit = False
    for column, width in zip(table.columns, inches, strict=True):
        column.width = Inches(width)
    for number, row in enumerate([Row(layout.header, "panel"), *layout.rows]):
        made = table.add_row()
        _set(made._tr.get_or_add_trPr(), "tblHeader" if not number else "cantSplit")  # noqa: SLF001
        for place, (cell, text) in enumerate(zip(made.cells, row.cells, strict=True)):
            paragraph = cell.paragraphs[0]
            paragraph.add_run(text).bold = row.is_bold
            paragraph.alignment = WD_ALIGN_PARAGRAPH.LEFT if place < layout.label_columns else WD_ALIGN_PARAGRAPH.RIGHT
            paragraph.paragraph_format.left_indent = Pt(9 * (row.kind == "member" and not place))
            borders = _set(cell._tc.get_or_add_tcPr(), "tcBorders")  # noqa: SLF001
            for edge in ["top"] * row.is_ruled + ["bottom"] * (number in (0, len(layout.rows))):
                _set(borders, edge, val="single", sz="6")
    for note in layout.notes:
        document.add_paragraph().add_run(note).font.size = Pt(8)
    document.save(content := io.BytesIO())
    return content.getvalue()


def _set(parent: Any, tag: str, **attributes: str) -> Any:
    """A property for which python-docx has no name."""
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    parent.append(element := OxmlElement(f"w:{tag}", {qn(f"w:{name}"): own for name, own in attributes.items()}))
    return element


_WRITERS: dict[str, Callable[[Layout], bytes]] = {
    ".docx": _word,
    ".xlsx": _excel,
    ".tex": _latex,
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
