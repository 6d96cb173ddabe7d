"""A table for Word and for Excel."""

import io
import textwrap
from typing import Any

from sojourn._report.tables.layout import Layout, Row

_LETTERS_AN_INCH = 16  # At 9 points.
_BOLD = 1.15  # The width of a bold letter, in plain ones.


def as_excel(layout: Layout) -> bytes:
    import xlsxwriter

    content, last = io.BytesIO(), len(layout.header) - 1
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        sheet, widths = book.add_worksheet("Table"), layout.widths()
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
            if row.is_bold:  # A spreadsheet may fit the row to one line, and then print two.
                sheet.set_row(number, 15 * max(map(_bold_lines, row.cells, widths)))
        for place, width in enumerate(widths):
            sheet.set_column(place, place, width)
        wrapped = book.add_format({"text_wrap": True, "valign": "top", "font_size": 9})
        for number, note in enumerate(layout.notes, start=len(layout.rows) + 2):
            if last:
                sheet.merge_range(number, 0, number, last, "", wrapped)
            sheet.write_string(number, 0, note, wrapped)
            sheet.set_row(number, 13 * (1 + len(note) // sum(widths)))
    return content.getvalue()


def _bold_lines(text: str, width: int) -> int:
    return sum(len(textwrap.wrap(line, int(width / _BOLD))) or 1 for line in text.split("\n"))


def as_word(layout: Layout) -> bytes:
    """With the three rules of a journal's table, and its header on every page."""
    import docx
    from docx.enum.section import WD_ORIENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Inches, Pt

    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    style, page = document.styles["Normal"], document.sections[0]
    style.font.size, style.paragraph_format.space_after, style.paragraph_format.line_spacing = Pt(9), Pt(1), 1.0
    style.font.name = "Times New Roman"
    page.left_margin = page.right_margin = Inches(1)
    room = 6.5
    if sum(layout.widths()) > 1.15 * room * _LETTERS_AN_INCH:
        page.orientation, page.page_width, page.page_height, room = WD_ORIENT.LANDSCAPE, Inches(11), Inches(8.5), 9.0
    widths = layout.widths(int(room * _LETTERS_AN_INCH))
    inches = [own * min(1.2 / _LETTERS_AN_INCH, room / sum(widths)) for own in widths]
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
