"""Some values of a column, written as "status=2" or "status=1|2"."""

from typing import NamedTuple, Self

from sojourn._errors import InputError
from sojourn._model.labels import label


class Condition(NamedTuple):
    column: str
    values: tuple[str, ...] = ()  # With none, the column holds 0 and 1.

    @classmethod
    def of(cls, text: str) -> Self:
        column, sign, rest = text.partition("=")
        values = tuple(label(value.strip()) for value in rest.removeprefix("=").split("|")) if sign else ()
        if sign and (not column.strip() or not all(values) or column.rstrip().endswith(("<", ">", "!"))):
            raise InputError(f'"{text}" must be a column, or a column and its values, as in "status=2" or "cause=1|3".')
        return cls(column.strip(), values)
