"""A table whose cells are text, ready for any format."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple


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
