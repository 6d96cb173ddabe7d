"""Which columns a formula has, and of what each is the product. formulaic decides that, once for each formula."""

import itertools
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.transforms.contrasts import C, TreatmentContrasts

from sojourn._model.formula import parse_formula

# Factors by their text, each with the level or the column of it that is meant; None for a plain number.
Product: TypeAlias = tuple[tuple[str, Any], ...]


class FactorShape(NamedTuple):
    keys: tuple[Any, ...] = (None,)  # Its levels or its columns.
    reference: str | None = None  # Only categories have one.


@lru_cache(maxsize=512)
def products_of(text: str, shapes: tuple[FactorShape, ...]) -> dict[str, Product]:
    """By the name of each column, in order. There is a shape for each of the formula's factors."""
    formula = parse_formula(text)
    if not formula.factors:
        return {"Intercept": ()} if len(formula.terms) else {}
    shape_of = dict(zip(formula.factors, shapes, strict=True))
    context = {name: _with_no_rows(shape) for name, shape in shape_of.items()}
    spec = ModelSpec(formula=formula.terms, output="numpy", na_action="ignore")
    matrix: Any = spec.get_model_matrix(pd.DataFrame(index=range(0)), context=context)
    products: list[Product] = []
    for term in matrix.model_spec.structure:
        for scoped in term.scoped_terms:
            choices = []
            for own in scoped.factors:
                keys, reference = shape_of[own.factor.expr]
                choices.append([(own.factor.expr, key) for key in keys if not (own.reduced and key == reference)])
            products += [product[::-1] for product in itertools.product(*choices[::-1])]  # The first varies fastest.
    return dict(zip(matrix.model_spec.column_names, products, strict=True))


def _with_no_rows(shape: FactorShape) -> Any:
    if shape.reference is not None:
        levels = list(shape.keys)
        return C(pd.Series(pd.Categorical([], levels)), TreatmentContrasts(base=shape.reference), levels=levels)
    return np.empty(0) if shape == FactorShape() else dict.fromkeys(shape.keys, np.empty(0))
