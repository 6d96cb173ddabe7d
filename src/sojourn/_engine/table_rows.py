"""Between the rows of a table and the lanes of a batch. A node with no row has -1."""

from sojourn._engine.compile import helper
from sojourn._engine.lanes import LANES, any_positive, load, magnitude, splat, store
from sojourn._types import Floats, Ints


@helper
def any_row(rows: Ints, first: int) -> bool:
    most = -1
    for lane in range(LANES):
        most = most & rows[first + lane]  # Only if all are negative does the sign bit survive.
    return most >= 0


@helper
def fetch(lanes: Floats, table: Floats, rows: Ints, first: int) -> None:
    """Copy each node's row of a table, if it has one, into its lane."""
    row, differences = rows[first], 0
    for lane in range(LANES):
        differences |= row ^ rows[first + lane]
    if differences:
        for column in range(table.shape[1]):
            for lane in range(LANES):
                if rows[first + lane] >= 0:
                    lanes[column, lane] = table[rows[first + lane], column]
    elif row >= 0:
        for column in range(table.shape[1]):
            store(lanes, column, splat(table[row, column]))


@helper
def deposit(table: Floats, rows: Ints, first: int, lanes: Floats) -> None:
    """Add each node's lane to its row of a table, if it has one."""
    for column in range(table.shape[1] if any_row(rows, first) else 0):
        if any_positive(magnitude(load(lanes, column))):
            for lane in range(LANES):
                row = rows[first + lane]
                if row >= 0:
                    table[row, column] += lanes[column, lane]
