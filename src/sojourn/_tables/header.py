"""Finding the header of a table below any title."""

from collections import Counter
from collections.abc import Collection, Sequence


def header_score(cells: Sequence[object], wanted: Collection[str]) -> int:
    return len({_key(cell) for cell in cells} & {_key(name) for name in wanted})


def _key(cell: object) -> str:
    return " ".join(str(cell).split()).casefold()


def find_header(rows: Sequence[Sequence[object]], wanted: Collection[str]) -> tuple[tuple[int, int], int]:
    """(How convincing it is, its position): the row with most of the wanted names, or else the first full one."""
    if not rows:
        return (0, 0), 0
    filled = [sum(bool(str(cell).strip()) for cell in row) for row in rows]
    usual = Counter(size for size in filled if size).most_common(1)[0][0] if any(filled) else 0
    scores = [header_score(row, wanted) * (size > 1) for row, size in zip(rows, filled, strict=True)]
    best = (
        scores.index(max(scores))
        if max(scores)
        else next(n for n, size in enumerate(filled) if size >= usual - (usual > 2))
    )
    return (max(scores), usual), best
