"""The part of the rates' design that can change within a piece of time."""

import ast
from typing import NamedTuple, Self

import numpy as np

from sojourn._likelihood.design_matrix import LinearPredictor
from sojourn._model.columns import Product
from sojourn._model.expression import STAY, names_in
from sojourn._model.formula import LIFE_TABLE, Formula
from sojourn._model.owners import covariates_of
from sojourn._model.spec import Model, time_scale_of
from sojourn._types import Bools, Floats


class Varying(NamedTuple):
    columns: list[int]  # Of the design matrix.
    products: list[tuple[Formula, Product]]  # For each of those.
    offsets: list[Formula]  # Those whose offsets change.
    has_offset: Floats  # [offsets, transitions]
    variables: list[str]  # All that these need.
    transitions: Bools  # Whether each has any of these columns or offsets.

    @classmethod
    def of(cls, rates: LinearPredictor, model: Model) -> Self:
        scale = time_scale_of(model)

        def runs_on(trees: list[ast.expr]) -> bool:  # A life table and after() change only between pieces.
            return any(name in (scale.column, *scale.advancing, STAY) for tree in trees for name in names_in(tree))

        columns, offsets, expressions = {}, {}, []
        transitions = np.zeros(len(rates.owners), bool)
        for number, (owner, products) in enumerate(zip(rates.owners, rates.products, strict=True)):
            formula = owner.formula
            for name, product in products.items():
                if runs_on(factors := [formula.factors[text] for text, _ in product]):
                    columns[rates.columns.index(name)] = formula, product
                    expressions += factors
                    transitions[number] = True
            if runs_on(list(formula.offsets)):
                offsets[formula.text] = formula
                expressions += formula.offsets
                transitions[number] = True
        has_offset = [[float(owner.formula.text == text) for owner in rates.owners] for text in offsets]
        shape = len(offsets), len(rates.owners)
        variables = list(dict.fromkeys(name for tree in expressions for name in names_in(tree)))
        if LIFE_TABLE in variables:
            variables = [LIFE_TABLE, *covariates_of(model, rates.formulas)]
        return cls(
            list(columns),
            list(columns.values()),
            list(offsets.values()),
            np.reshape(has_offset, shape),
            variables,
            transitions,
        )

    def slopes(self, coefficients: Floats) -> Floats:
        """[columns and then offsets, transitions], from all the rates' coefficients."""
        own = coefficients[self.columns]
        return np.vstack([own, self.has_offset]) if self.offsets else own
