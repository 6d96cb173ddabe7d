"""A page of HTML that needs no other file. All text is escaped, and figures are images, so nothing in it can run."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sojourn._errors import InputError, collected_warnings
from sojourn._files import FilePath, write_text
from sojourn._predict.estimate import Estimate, printed_table
from sojourn._printing.caption import caption_of
from sojourn._printing.digits import number, p_text
from sojourn._report.tables.layout import Layout
from sojourn._tables.table import RowsError

_FEW_SECTIONS = 3


class Page:
    def __init__(self, title: str) -> None:
        self.title = title
        self._parts = list[tuple[str, Any]]()
        self._said = set[str]()
        self._explained = set[str]()

    def text(self, text: str) -> None:
        self._parts.append(("text", text))

    def summary(self, heading: str, lines: Sequence[str]) -> None:
        """A section that goes before all the others, though it may be made last."""
        place = next(number for number, (kind, _) in enumerate([*self._parts, ("heading", "")]) if kind == "heading")
        self._parts[place:place] = [("heading", heading), ("list", lines)]

    def cautions(self, lines: Sequence[str], instead_of: Iterable[str] = ()) -> None:
        """Each is said once on a page. Warnings that contain any text in `instead_of` are then left out."""
        new = [line for line in dict.fromkeys(lines) if line not in self._said]
        self._parts.append(("cautions", new))
        self._said.update(lines)
        self._explained.update(instead_of)

    @contextmanager
    def section(self, heading: str) -> Iterator[None]:
        """Warnings from within are shown under the heading."""
        place = len(self._parts) + 1
        with self.results(heading):
            yield
        self._parts.insert(place, self._parts.pop())

    @contextmanager
    def results(self, heading: str) -> Iterator[None]:
        """A section whose warnings come after its results."""
        self._parts.append(("heading", heading))
        with collected_warnings() as caught:
            yield
        lines = [str(own.message) for own in caught]
        self.cautions([line for line in lines if not any(text in line for text in self._explained)])

    @contextmanager
    def optional(self, what: str) -> Iterator[None]:
        """A part that some fits cannot have, which then says why."""
        try:
            yield
        except InputError as error:
            reason = "The reason names a subject, so it is left out." if isinstance(error, RowsError) else error
            self.cautions([f"{what} cannot be shown. {reason}"])

    def rows(self, caption: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        """A table of text. A row of one cell heads those below it."""
        columns = zip(*(row for row in rows if len(row) > 1), strict=True)
        wordy = [any(cell[:1].isalpha() and cell != "undetermined" for cell in own) for own in columns]
        table = {"caption": caption, "header": header, "rows": rows, "wordy": [True, *wordy[1:]]}
        self._parts.append(("table", table))

    def table(self, caption: str, table: pd.DataFrame | Estimate) -> None:
        frame = printed_table(table) if isinstance(table, Estimate) else table
        if footnote := caption_of(table).footnote:
            caption = f"{caption}. {footnote}"
        columns = [_cells(str(name), own) for name, own in frame.items()]
        self.rows(caption, [str(name) for name in frame.columns], list(zip(*columns, strict=True)))

    def layout(self, table: Layout, caption: str = "") -> None:
        """A table as for a paper, without the notes that the page has given already."""
        notes = [note for note in table.notes if note not in self._said]
        self._parts.append(("layout", replace(table, title=caption or table.title, notes=notes)))

    @contextmanager
    def figure(self, caption: str, height: float = 3.8) -> Iterator[Axes]:
        with self.panels(caption, 1, 1, height) as (ax,):
            yield ax

    @contextmanager
    def panels(self, caption: str, rows: int, columns: int, height: float) -> Iterator[list[Axes]]:
        with matplotlib.style.context(["default", {"svg.hashsalt": "sojourn"}]), warnings.catch_warnings():
            # The reader's fonts may have letters that Matplotlib's lack, so text is left as text.
            matplotlib.rcParams["svg.fonttype"] = "none"
            warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
            figure = Figure((8, height), layout="constrained")
            svg = io.BytesIO()
            yield list(figure.subplots(rows, columns, squeeze=False).flat)
            figure.savefig(svg, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
        self._parts.append(("figure", {"caption": caption, "svg": base64.b64encode(svg.getvalue()).decode()}))

    def save(self, path: FilePath) -> None:
        source = Path(__file__).with_suffix(".html").read_text(encoding="utf-8")
        template = jinja2.Template(source, autoescape=True, trim_blocks=True)
        headings = [(number, part) for number, (kind, part) in enumerate(self._parts) if kind == "heading"]
        contents = headings if len(headings) > _FEW_SECTIONS else []
        write_text(path, template.render(title=self.title, parts=self._parts, contents=contents))


def _cells(name: str, column: "pd.Series[Any]") -> list[str]:
    """Numbers get four digits, unless all are rounded already: zeros added to those would claim a precision."""
    if column.dtype.kind == "f":  # What is lost beside the largest is rounding error.
        column = column.mask((column.abs() < 1e-12 * column[np.isfinite(column)].abs().max()) & (name != "p"), 0.0)
    known = column.dropna()
    show: Callable[[Any], str] = str
    if column.dtype.kind in "iuf":
        places = next((n for n in range(4) if (known.round(n) == known).all()), None)
        show = number if places is None else f"{{:,.{places}f}}".format
        show = p_text if name == "p" else show
    return ["" if pd.isna(value) else show(value) for value in column]
