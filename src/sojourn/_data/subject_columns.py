"""Columns that hold one value for each person."""

from sojourn._data.visits import first_in_group
from sojourn._tables.table import Table
from sojourn._types import Ints


def one_for_each_person(table: Table, column: str, person: Ints) -> tuple[Ints, list[str]]:
    """(For each row of the table, its person's value; the distinct values). It may be written in one row alone."""
    codes, names = table.verbatim(column)
    leader = first_in_group(person, codes >= 0)
    table.refuse(codes[leader] < 0, lambda _: f'"{column}" is blank in all of this subject\'s rows.')
    table.refuse(
        (codes >= 0) & (codes != codes[leader]),
        lambda row: (
            f'a subject has one "{column}", but it is "{names[codes[row]]}" here and "{names[codes[leader[row]]]}" in '
            f"{table.row(leader[row])}. For someone who moved, give the one that they were sampled in."
        ),
    )
    return codes[leader], names
