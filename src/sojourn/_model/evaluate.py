"""From a formula and a frame to the columns of a design matrix, remembering what was learned from the data."""

import ast
import copy
import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import transforms
from pydantic import BaseModel, ConfigDict

from sojourn._errors import InputError, listing, suggestion
from sojourn._model.columns import FactorShape, Product, products_of
from sojourn._model.expression import MATHS, OPERATORS, Reference, function_name, numbers, operands, options
from sojourn._model.formula import Formula
from sojourn._model.labels import find_label, label, sorted_labels
from sojourn._model.natural_spline import NaturalSpline, knots_among, require_even_enough
from sojourn._types import Floats, Ints

LEARNING: dict[str, Callable[..., Any]] = {
    "center": transforms.center,
    "scale": transforms.scale,
    "poly": transforms.poly,
    "bs": transforms.basis_spline,
    "cr": transforms.natural_cubic_spline,
}


class Encoding(BaseModel):
    """What fitting learned from the data, so that prediction encodes a profile in the same way."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    levels: dict[str, list[str]] = {}  # By text column.
    numeric_levels: dict[str, list[str]] = {}  # By number or expression inside C(...).
    transforms: dict[str, dict[str, Any]] = {}  # By call: a mean, the knots of a spline.
    spare_fixed: bool = False  # A coefficient of cr() that repeats the constant is 0.


class _Categories(NamedTuple):
    codes: Ints
    levels: list[str]
    reference: str


def learn(formulas: Iterable[Formula], frame: pd.DataFrame, time: str, known: Encoding) -> Encoding:
    """Add to `known` the levels and transforms that the formulas find in `frame`."""
    encoding = known.model_copy(deep=True)
    for name, column in frame.items():
        if isinstance(column.dtype, pd.CategoricalDtype) and name not in encoding.levels:
            encoding.levels[str(name)] = sorted_labels(column.dropna().unique())
    evaluator = Evaluator(frame, time, encoding, learning=True)
    for formula in formulas:
        evaluator.shapes(formula)
        for tree in formula.offsets:
            evaluator.factor(tree)
    return encoding


def evaluate_number(tree: ast.expr, frame: pd.DataFrame, time: str, encoding: Encoding) -> Floats:
    return Evaluator(frame, time, encoding).number(tree)


def spline_of(call: ast.Call, encoding: Encoding) -> NaturalSpline:
    """That of an s(), on the knots that it lists or else on those that were learned."""
    key, knots = ast.unparse(call), options(call).get("knots")
    if not isinstance(knots, list):
        if "knots" not in encoding.transforms.get(key, {}):
            raise InputError(
                f"{key} takes its knots from data, and this model has not been fitted to any. "
                "List them, as in s(x, knots=[60, 70, 80, 90])."
            )
        knots = encoding.transforms[key]["knots"]
    return NaturalSpline(tuple(map(float, knots)))


def restricted_cubic_spline(x: Floats, knots: list[float]) -> dict[int, Floats]:
    """Harrell's basis: x, then a cubic for each knot but the last two, linear beyond the outer knots."""
    *inner, before, last = knots

    def cube(knot: float) -> Floats:
        return np.maximum(x - knot, 0) ** 3

    columns = [
        cube(knot) - (cube(before) * (last - knot) - cube(last) * (before - knot)) / (last - before) for knot in inner
    ]
    return dict(enumerate([x, *(column / (last - knots[0]) ** 2 for column in columns)], start=1))


@dataclass(frozen=True)
class Evaluator:
    """Formulas on the rows of a frame, whose text is categorical. Values that are not finite pass through."""

    frame: pd.DataFrame
    time: str
    encoding: Encoding
    learning: bool = False
    _factors: dict[str, Floats | dict[Any, Floats] | _Categories] = field(default_factory=dict)

    def shapes(self, formula: Formula) -> tuple[FactorShape, ...]:
        """Of each factor, which this evaluates and so checks."""
        shapes = []
        for text in formula.factors:
            match self._named(formula, text):
                case _Categories(_, levels, reference):
                    shapes.append(FactorShape(tuple(levels), reference))
                case dict() as columns:
                    shapes.append(FactorShape(tuple(columns)))
                case _:
                    shapes.append(FactorShape())
        return tuple(shapes)

    def products(self, formula: Formula) -> dict[str, Product]:
        return products_of(formula.text, self.shapes(formula))

    def column(self, formula: Formula, product: Product) -> Floats | float:
        result: Floats | float = 1.0
        for text, key in product:
            value = self._named(formula, text)
            with np.errstate(all="ignore"):
                if isinstance(value, _Categories):
                    result = result * (value.codes == value.levels.index(key))
                else:
                    result = result * (value[key] if isinstance(value, dict) else value)
        return result

    def offset(self, formula: Formula) -> Floats | None:
        return np.sum([self.number(tree) for tree in formula.offsets], axis=0) if formula.offsets else None

    def _named(self, formula: Formula, text: str) -> Floats | dict[Any, Floats] | _Categories:
        """A factor that several formulas have is evaluated once."""
        if text not in self._factors:
            self._factors[text] = self.factor(formula.factors[text])
        return self._factors[text]

    def factor(self, node: ast.expr) -> Floats | dict[Any, Floats] | _Categories:
        """A column of numbers, several such columns, or categories."""
        if isinstance(node, ast.Name) and node.id in self.encoding.levels:
            return self._categories(node, {})
        if isinstance(node, ast.Name):
            column = self.frame[node.id]
            if isinstance(column.dtype, pd.CategoricalDtype):
                raise InputError(
                    f'"{node.id}" is a number in the model, but has the text {listing(column.unique(), 3)}.'
                )
            return column.to_numpy(dtype=float)
        if not isinstance(node, ast.Call):
            return self._arithmetic(node)
        name = function_name(node)
        if name == "C":
            return self._categories(node.args[0], options(node))
        if name == "after":
            return (self.number(ast.Name(self.time)) >= numbers(node.args)[0]).astype(float)
        values = [self.number(operand) for operand in operands(node)]
        with np.errstate(all="ignore"):
            if name in MATHS:
                return np.asarray(MATHS[name](*values))
            if name == "rcs":
                return restricted_cubic_spline(values[0], numbers(node.args[1:]))
            if name == "s":
                return self._smooth(node, values[0])
            if name in LEARNING:
                return self._transform(node, values[0])
        assert name in ("I", "offset"), f"{name}() is allowed in formulas, but nothing computes it"
        return values[0]

    def number(self, node: ast.expr) -> Floats:
        value = self.factor(node)
        if not isinstance(value, np.ndarray):
            kind = "several columns" if isinstance(value, dict) else "text"
            raise InputError(f"A formula does arithmetic on {ast.unparse(node)}, which is {kind}, not a number.")
        return value

    def _arithmetic(self, node: ast.expr) -> Floats:
        parts = operands(node)
        with np.errstate(all="ignore"):
            match node:
                case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
                    return np.full(len(self.frame), float(number))
                case ast.Compare():
                    tests = map(self._compare, node.ops, parts, parts[1:])
                    return np.asarray(np.prod(list(tests), axis=0))
                case ast.BinOp() | ast.UnaryOp():
                    return np.asarray(OPERATORS[type(node.op)](*map(self.number, parts)), dtype=float)
        raise InputError(f"A formula has {ast.unparse(node)[:50]} where it needs a number.")

    def _compare(self, operator: ast.cmpop, left: ast.expr, right: ast.expr) -> Floats:
        for column, text in ((left, right), (right, left)):
            if isinstance(text, ast.Constant) and isinstance(text.value, str):
                if not isinstance(operator, ast.Eq | ast.NotEq):
                    raise InputError(f'A formula may compare the text "{text.value}" only with == or !=.')
                codes, levels, level = self._categories(column, {"contrasts": Reference(text.value)})
                return np.asarray((codes == levels.index(level)) == isinstance(operator, ast.Eq), dtype=float)
        first, second = self.number(left), self.number(right)
        return np.where(np.isnan(first) | np.isnan(second), np.nan, OPERATORS[type(operator)](first, second))

    def _categories(self, node: ast.expr, given: dict[str, Any]) -> _Categories:
        key = ast.unparse(node)
        known = self.encoding.levels if key in self.encoding.levels else self.encoding.numeric_levels
        codes, found = _factorised(self.frame[node.id].array if isinstance(node, ast.Name) else self.number(node))
        if (codes < 0).any():
            raise InputError(f"{key} has no value in some rows, so it cannot be a category.")
        if self.learning and key not in known:
            known[key] = sorted_labels(map(label, found))
        contrasts, listed = given.get("contrasts"), given.get("levels")
        if not isinstance(contrasts, Reference | None) or not isinstance(listed, list | None):
            raise InputError(f'C({key}, ...) takes Treatment("level") and levels=["a", "b"], and nothing else.')
        if not listed and key not in known:
            raise InputError(f'The levels of "{key}" are not known. List them under [levels] in the model.')
        levels = list(dict.fromkeys(map(label, listed))) if listed else known[key]
        position = np.array([levels.index(known_level(key, value, levels)) for value in found], dtype=int)
        reference = known_level(key, contrasts.level, levels) if contrasts else levels[0]
        return _Categories(position[codes], levels, reference)

    def _smooth(self, call: ast.Call, x: Floats) -> dict[int, Floats]:
        key, knots = ast.unparse(call), options(call).get("knots")
        if self.learning and key not in self.encoding.transforms and not isinstance(knots, list):
            learned = knots_among(x, knots, key)
            require_even_enough(learned, key)
            self.encoding.transforms[key] = {"knots": learned}
        return dict(enumerate(spline_of(call, self.encoding).columns(x), start=1))

    def _transform(self, call: ast.Call, x: Floats) -> Floats | dict[Any, Floats]:
        key = ast.unparse(call)
        if key not in self.encoding.transforms and not self.learning:
            raise InputError(f"{key} takes its scale from data, and this model has not been fitted to any.")
        state = copy.deepcopy(self.encoding.transforms.get(key, {}))
        try:
            for name, value in state.items():  # Undo what JSON does to poly's keys and to cr's matrix.
                if isinstance(value, dict):
                    state[name] = {int(degree): number for degree, number in value.items()}
                elif name == "constraints" and isinstance(value, list):
                    state[name] = np.array(value)
            with np.errstate(all="ignore"):
                result = LEARNING[function_name(call)](x, **options(call), _state=state)
            if self.learning:
                self.encoding.transforms.setdefault(key, json.loads(json.dumps(state, default=lambda a: a.tolist())))
        except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
            values = f" for values from {x.min():g} to {x.max():g}" if len(x) else ""
            raise InputError(f"Cannot compute {key}{values}: {error}") from None
        if isinstance(result, dict):
            return {number: np.asarray(column, dtype=float) for number, column in result.items()}
        result = np.asarray(result, dtype=float)
        return result if result.ndim == 1 else dict(enumerate(result.T, start=1))


def _factorised(values: Any) -> tuple[Ints, Any]:
    """(Each row's number, or -1 for a blank; the values that occur)"""
    if not isinstance(values, pd.Categorical) or (values.codes < 0).any():
        return pd.factorize(values)
    codes, used = pd.factorize(values.codes)
    return codes, values.categories.to_numpy()[used]


def known_level(name: str, value: object, levels: list[str]) -> str:
    level = find_label(value, levels)
    if level is None:
        raise InputError(f'"{label(value)}" is not a level of "{name}". {suggestion(label(value), levels)}')
    return level
