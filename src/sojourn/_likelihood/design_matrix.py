"""Design matrices, and where each parameter stands among their coefficients."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from sojourn._model.columns import Product
from sojourn._model.formula import Formula
from sojourn._model.groups import INTERCEPT, Group, Owner
from sojourn._types import Floats, Ints


class DesignMatrix(NamedTuple):
    matrix: Floats  # [rows, columns], stored by column; the first is 1
    offset: Floats | None  # [rows, owners]

    def linear_predictor(self, coefficients: Floats) -> Floats:
        """[..., rows, owners], from coefficients [..., columns, owners]"""
        values = self.matrix @ coefficients
        if self.offset is not None:
            values += self.offset
        return values

    def take(self, rows: Ints) -> "DesignMatrix":
        return DesignMatrix(self.matrix[rows], None if self.offset is None else self.offset[rows])


@dataclass(frozen=True, eq=False)
class LinearPredictor:
    """A group's design matrix times its coefficients [columns, owners]."""

    number: int  # In `Structure.predictors`.
    group: Group
    columns: list[str]
    products: list[dict[str, Product]]  # The columns of each owner's formula.
    parameter_names: list[str]
    # These have an entry for each coefficient that is not 0: its parameter, its place, and the parameter's sign.
    parameter: Ints
    column: Ints
    owner: Ints
    sign: Floats

    @classmethod
    def of(cls, number: int, group: Group, terms: list[dict[str, Product]], first_parameter: int) -> Self:
        """`terms` has the columns of each owner's formula."""
        places = [(column, owner) for owner, own in enumerate(terms) for column in own]
        columns = list(dict.fromkeys([INTERCEPT, *(column for column, _ in places)]))
        coefficients = [group.coefficient(group.owners[owner], column) for column, owner in places]
        names = group.parameter_names(coefficients)
        position = {name: index for index, name in enumerate(names, start=first_parameter)}
        return cls(
            number=number,
            group=group,
            columns=columns,
            products=terms,
            parameter_names=names,
            parameter=np.array([position[own.parameter] for own in coefficients], dtype=int),
            column=np.array([columns.index(column) for column, _ in places], dtype=int),
            owner=np.array([owner for _, owner in places], dtype=int),
            sign=np.array([own.sign for own in coefficients]),
        )

    @property
    def owners(self) -> list[Owner]:
        return self.group.owners

    @property
    def formulas(self) -> list[Formula]:
        return self.group.formulas

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.columns), len(self.owners)

    def coefficients(self, parameters: Floats) -> Floats:
        """[..., columns, owners], from parameters [..., all of the model's]"""
        result = np.zeros((*parameters.shape[:-1], *self.shape))
        result[..., self.column, self.owner] = parameters[..., self.parameter] * self.sign
        return result

    def terms(self) -> Iterator["Term"]:
        """Its parameters in order. One that several owners share is given with the first of them."""
        parameters, entries = np.unique(self.parameter, return_index=True)
        for parameter, entry, name in zip(parameters, entries, self.parameter_names, strict=True):
            owner, column = self.owners[self.owner[entry]], self.columns[self.column[entry]]
            term = owner.term_name(column)
            yield Term(int(parameter), name.removesuffix(f": {term}"), term, column, owner)


class Term(NamedTuple):
    """A parameter, whose name is "heading: name"."""

    parameter: int
    heading: str
    name: str
    column: str
    owner: Owner
