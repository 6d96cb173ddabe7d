"""A table whose cells are text, ready for any format."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

_GAP, _WIDEST = 4, 60


class Row(NamedTuple):
    cells: list[str]
    # A panel's row is a new header, a group's row heads some members, and a total's has a rule above it.
    kind: Literal["plain", "panel", "group", "member", "total"] = "plain"

    @property
    def is_bold(self) -> bool:
        return self.kind in ("panel", "group")

    @property
    def is_ruled(self) -> bool:
        return self.kind in ("panel", "total")


@dataclass(frozen=True)
class Layout:
    title: str
    header: list[str]  # A cell may have two lines.
    rows: list[Row]
    notes: list[str] = field(default_factory=list)
    label_columns: int = 1  # They are aligned to the left, and the others to the right.

    def lines(self, escape: Callable[[str], str], bold: str, indent: str) -> list[list[str]]:
        """The header and then each row, with every cell on one line. `bold` has a place for the text."""
        result = []
        for row in [Row(self.header), *self.rows]:
            cells = [escape(" ".join(cell.splitlines())) for cell in row.cells]
            cells = [bold.format(cell) if row.is_bold and cell else cell for cell in cells]
            result.append([indent * (row.kind == "member") + cells[0], *cells[1:]])
        return result

    def widths(self, room: int = 1000) -> list[int]:
        """Of the columns, in letters. To fit the `room` the widest are wrapped, but no word is broken."""
        columns = list(zip(self.header, *(row.cells for row in self.rows), strict=True))
        least = [max(len(word) for cell in own for word in cell.split() or [""]) + _GAP for own in columns]
        body = zip([""] * len(columns), *(row.cells for row in self.rows if row.kind != "panel"), strict=True)
        whole = [max(len(line) for cell in own for line in cell.splitlines() or [""]) + _GAP for own in body]
        for widest in range(_WIDEST, 0, -1):
            widths = [max(low, min(high, widest)) for low, high in zip(least, whole, strict=True)]
            if sum(widths) <= room:
                break
        return widths
