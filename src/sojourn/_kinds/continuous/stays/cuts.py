"""Cutting pieces of time further, where what follows an entry is not smooth in its time."""

import numpy as np

from sojourn._indexing import order_within, ragged_range, run_ends
from sojourn._likelihood.timeline import Pieces
from sojourn._types import Floats, Ints

_ROUNDING = 1e-7


def cut_pieces(pieces: Pieces, piece: Ints, since_start: Floats) -> Pieces:
    """Each cut is in one `piece`, some time after its start. Rates that are held keep their time."""
    share = since_start / pieces.span[piece].clip(1e-300)
    inside = (share > _ROUNDING) & (share < 1 - _ROUNDING)
    if not inside.any():
        return pieces
    piece, low = np.append(np.arange(len(pieces.span)), piece[inside]), np.append(0 * pieces.span, share[inside])
    order = order_within(piece, low)
    piece, low = piece[order], low[order]
    distinct = (low == 0) | (np.diff(low, prepend=0) > _ROUNDING)
    piece, low = piece[distinct], low[distinct]
    high, whole = np.where(run_ends(piece), 1.0, np.roll(low, -1)), pieces.take(piece)
    middle = whole.time + ((low + high) / 2 - 0.5) * whole.span * whole.varies
    return Pieces(whole.interval, whole.span * (high - low), middle, whole.varies)


def in_parts(pieces: Pieces, parts: int) -> Pieces:
    piece, number = ragged_range(np.full(len(pieces.span), parts - 1))
    return cut_pieces(pieces, piece, pieces.span[piece] * (number + 1) / parts)


def before_breaks(pieces: Pieces, subject: Ints, marked: Ints, breaks: Floats, entered: Ints) -> Pieces:
    """Cut the `entered` pieces wherever someone who enters would reach a break at the end of a `marked` piece."""
    if not len(breaks):
        return pieces
    end = np.cumsum(pieces.span)
    moment = (end[marked, None] - breaks).ravel()
    piece = np.searchsorted(end, moment).clip(max=len(end) - 1)
    own = (subject[piece] == np.repeat(subject[marked], len(breaks))) & np.isin(piece, entered)
    return cut_pieces(pieces, piece[own], (moment - (end - pieces.span)[piece])[own])
