"""Finding equal rows and equal beginnings of sequences, so that their work is done once."""

import numpy as np
from numpy.typing import NDArray

from sojourn._engine.compile import kernel
from sojourn._types import Bools, Floats, Ints


@kernel
def _intern(keys: Ints, fresh: Bools, slots: Ints, number: Ints, first: Ints) -> int:
    width, rows = keys.shape
    found = 0
    for row in range(rows):
        before = -1 if fresh[row] else number[row - 1]
        code = before
        for column in range(width):
            code = (code ^ keys[column, row]) * 0x2545F4914F6CDD1D
            code ^= (code >> 32) & 0xFFFFFFFF
        slot = code & (len(slots) - 1)
        while slots[slot] >= 0:
            other = first[slots[slot]]
            same = before == (-1 if fresh[other] else number[other - 1])
            for column in range(width):
                same = same and keys[column, other] == keys[column, row]
            if same:
                break
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot] < 0:
            slots[slot] = found
            first[found] = row
            found += 1
        number[row] = slots[slot]
    return found


def _as_integers(column: Floats | Ints | Bools) -> NDArray[np.int64]:
    if column.dtype.kind == "f":  # One bit pattern for each of zero and NaN.
        return np.where(np.isnan(column), np.nan, column + 0.0).view(np.int64)
    if column.ndim == 1:
        return column.astype(np.int64, copy=False)
    if column.shape[1] <= 52:  # As a binary number, which a product of matrices makes fastest.
        return np.asarray(column.astype(float) @ 2.0 ** np.arange(column.shape[1])).astype(np.int64)
    bits = np.zeros((len(column), -(-column.shape[1] // 64) * 8), np.uint8)
    packed = np.packbits(column.astype(bool, copy=False), axis=1)
    bits[:, : packed.shape[1]] = packed
    return bits.view(np.int64).T


def distinct(*columns: Floats | Ints | Bools, fresh: Bools | None = None) -> tuple[Ints, Ints]:
    """Number the distinct rows in order of appearance: (each row's number, each number's first row).

    A column is a vector, or a Boolean matrix. With `fresh`, rows form sequences that start where it is
    true, and two rows are equal only if all the rows before them in their sequences are equal too.
    """
    keys = np.ascontiguousarray(np.vstack([_as_integers(column) for column in columns]))
    rows = keys.shape[1]
    slots = np.full(1 << (2 * rows).bit_length(), -1, np.int64)
    number, first = np.empty(rows, np.int64), np.empty(rows, np.int64)
    found = _intern(keys, np.ones(rows, bool) if fresh is None else fresh, slots, number, first)
    return number, first[:found].copy()
