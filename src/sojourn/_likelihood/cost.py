"""What a likelihood will cost, estimated before it is laid out.

The constants are measured on one core, on the bundled example with finer steps and with more levels of a covariate.
"""

from typing import NamedTuple

import numpy as np

from sojourn._data.observation import interval_starts
from sojourn._data.visits import Visits
from sojourn._engine.cubic import POINTS
from sojourn._likelihood.block import BLOCK_ROWS
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Timeline
from sojourn._limits import MOST_MINUTES, require_memory, require_time
from sojourn._model.owners import covariates_of

_KEPT, _WHILE_LAID_OUT = 40, 210  # Bytes for each piece of an interval.
_PASSES = 50  # In a usual fit.
_FRAILTY_NODES = 40  # Each takes a pass of its own.
_PER_PIECE = 2e-8  # Seconds in a pass, for each state and twice for each transition.
_PER_PRODUCT = 5e-9  # Seconds in a whole fit's Hessians, for each row, column, owner and parameter.
_NEEDLESSLY_FINE = 100  # Pieces to an interval.


class _Size(NamedTuple):
    pieces: float  # Of intervals.
    designs: list[tuple[float, int, int]]  # Rows, columns and owners.
    varying: int  # The columns that change within a piece.


def require_room(structure: Structure, visits: Visits, timeline: Timeline) -> None:
    size = _size(structure, visits, timeline)
    at_once = min(1.0, BLOCK_ROWS / len(visits.time))
    numbers = sum(rows * (columns + owners) for rows, columns, owners in size.designs)
    numbers += size.pieces * size.varying * (POINTS + 3)
    needed = size.pieces * (_KEPT + _WHILE_LAID_OUT * at_once) + 8 * numbers * (1 + 2 * at_once)
    require_memory(needed, "This model", _remedy(structure, visits, size)[0])


def require_time_to_fit(structure: Structure, visits: Visits) -> None:
    """The limit is a minute where the cause is probably a mistake."""
    begin = interval_starts(structure.model, visits)
    size = _size(structure, visits, Timeline.of_rows(structure, begin, visits.time, visits.first))
    per_piece = _PER_PIECE * (len(structure.model.states) + 2 * len(structure.rates.owners))
    per_piece *= 2 if size.varying else 1
    per_piece *= _FRAILTY_NODES if structure.model.frailty else 1
    products = sum(rows * columns * owners for rows, columns, owners in size.designs) * structure.ties.free
    remedy, mistaken = _remedy(structure, visits, size)
    seconds = _PASSES * size.pieces * per_piece + _PER_PRODUCT * products
    require_time(seconds, "This fit", remedy, 1 if mistaken else MOST_MINUTES)


def _size(structure: Structure, visits: Visits, timeline: Timeline) -> _Size:
    rows = len(visits.time)
    pieces = points = timeline.most_pieces(interval_starts(structure.model, visits), visits.time)
    if timeline.mode == "steps" and not timeline.own_breaks and pieces > 2 * rows:
        # People with the same covariates share the rates of each step.
        names = covariates_of(structure.model, structure.rates.formulas)
        patterns = len(visits.columns[names].drop_duplicates()) if names else 1
        points = min(pieces, patterns * (len(timeline.edges) + 1.0) * np.ceil(rows / BLOCK_ROWS))
    designs = [(points if own is structure.rates else rows, *own.shape) for own in structure.predictors if own.owners]
    return _Size(pieces, designs, len(structure.varying.columns) if timeline.mode == "smooth" else 0)


def _remedy(structure: Structure, visits: Visits, size: _Size) -> tuple[str, bool]:
    """(The remedy, whether the cause is probably a mistake)"""
    step = structure.model.time.step
    each = size.pieces / len(visits.time)
    levels = {name: len(own) for name, own in structure.encoding.levels.items()}
    if max(levels.values(), default=0) > 50:
        widest = max(levels, key=levels.__getitem__)
        per_subject = levels[widest] > visits.first.sum() / 2
        cause = f'"{widest}" has {levels[widest]:,} levels, each with a parameter'
        return f"{cause}. {'Leave it out' if per_subject else 'Merge them, or leave it out'}.", bool(per_subject)
    if isinstance(step, float) and each > 5:
        cause = f"A [time] step of {step:g} cuts the follow-up into {size.pieces:,.0f} pieces"
        return f"{cause}. Take a longer step, or none for smooth rates.", each > _NEEDLESSLY_FINE
    if step is None and each > 1.5:
        return 'Use fewer terms or subjects, or hold the rates between rows with step = "visit" under [time].', False
    return "Use fewer terms or subjects.", False
