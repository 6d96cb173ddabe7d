"""The syntax allowed inside a formula's terms.

Model files pass between people, so an expression is data. It is checked against the lists here, and
`evaluate.py` then walks its tree. Python's `eval` never sees it.
"""

import ast
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeGuard, cast

import numpy as np

from sojourn._errors import InputError, listing

OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
MATHS: dict[str, np.ufunc] = {
    name: getattr(np, name) for name in ("abs", "exp", "log", "log10", "log1p", "log2", "maximum", "minimum", "sqrt")
}
KINKED = ("abs", "maximum", "minimum")  # Those that bend where their arguments are equal, or the only one is 0.
# Functions of one expression and then constants, with the names that those constants may have.
TRANSFORMS = {
    "I": (),
    "offset": (),
    "rcs": (),
    "C": ("contrasts", "levels"),
    "center": (),
    "scale": ("center", "scale", "ddof"),
    "poly": ("degree", "raw"),
    "bs": ("df", "knots", "degree", "lower_bound", "upper_bound", "extrapolation"),
    "cr": ("df", "knots", "lower_bound", "upper_bound", "constraints", "extrapolation"),
    "s": ("knots", "smoothness"),
}
FUNCTIONS = sorted([*MATHS, *TRANSFORMS, "after", "stay"], key=str.casefold)
STAY = "stay()"  # The time since the state was entered. In a parsed expression it is the name of a column.
# For the functions that users of R reach for.
_INSTEAD = {
    **dict.fromkeys(
        ["ns", "splines::ns", "nsk"],
        "a natural spline is rcs(x, 60, 75, 90) with its knots, or cr(x, df=3, constraints='center')",
    ),
    "pspline": "a penalised spline is s(x), and a natural spline is rcs(x, 60, 75, 90) with its knots",
    **dict.fromkeys(["factor", "as.factor", "ordered", "as.character"], "categories are C(x)"),
    "relevel": "the reference is the first under [levels], or is set by C(x, Treatment('level'))",
    "cut": "a step is I(x >= 70), and after(70) is one in time",
    "ifelse": "a comparison is 1 or 0, as in I((x > 70) * (x - 70))",
    "as.numeric": "a column of numbers needs none, and a comparison is 1 or 0, as in I(sex == 'male')",
    **dict.fromkeys(["pmax", "max"], "write maximum(x, y)"),
    **dict.fromkeys(["pmin", "min"], "write minimum(x, y)"),
}
_REFERENCE = ("Treatment", "contr.treatment")
_DEEPEST = 40
_MOST_KNOTS = 50
_TEXT = r""""[^"]*"|'[^']*'"""


@dataclass(frozen=True)
class Reference:
    """`Treatment(level)` inside `C(...)`."""

    level: Any


def refuse_functions_of_r(text: str) -> None:
    """Before parsing, since some of their names are not even Python's syntax."""
    for name in re.findall(r"((?:\w+::)?[\w.]+)\s*\(", re.sub(rf"`[^`]*`|{_TEXT}", "", text)):
        if name in _INSTEAD:
            raise InputError(f"there is no function {name}; {_INSTEAD[name]}")


def function_name(call: ast.Call) -> str:
    if isinstance(call.func, ast.Name):
        return call.func.id
    return re.sub(r"^(np|numpy)\.", "", ast.unparse(call.func))


def constant(node: ast.expr) -> Any:
    """The value of a number, a text, a truth value, a list of those, or `Treatment(level)`."""
    match node:
        case ast.Constant(value=bool() | int() | float() | str() | None):
            return node.value
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as number)):
            return -number
        case ast.List() | ast.Tuple():
            return [constant(item) for item in node.elts]
        case ast.Call(args=[level], keywords=[]) | ast.Call(args=[], keywords=[ast.keyword(value=level)]) if (
            function_name(node) in _REFERENCE
        ):
            return Reference(constant(level))
    raise InputError(f"{ast.unparse(node)} stands where only a constant is allowed")


def options(call: ast.Call) -> dict[str, Any]:
    """The constants that follow a transform's first argument, by name."""
    names = TRANSFORMS[function_name(call)]
    given = dict(zip(names, call.args[1:], strict=False)) | {str(key.arg): key.value for key in call.keywords}
    if len(call.args) - 1 > len(names) or not given.keys() <= set(names):
        takes = f"the options {listing(names)}" if names else "one argument"
        raise InputError(f"{function_name(call)}() takes {takes}")
    return {name: constant(node) for name, node in given.items()}


def numbers(nodes: list[ast.expr]) -> list[float]:
    values = [constant(node) for node in nodes]
    for value in values:
        if type(value) not in (int, float) or not abs(value) < 1e300:
            raise InputError(f"{value!r} stands where only a number is allowed")
    return [float(value) for value in values]


def operands(node: ast.expr) -> list[ast.expr]:
    """The expressions that a node is computed from. Refuses any syntax that is not allowed."""
    match node:
        case ast.Name() | ast.Constant(value=int() | float() | str()):
            return []
        case ast.BinOp() if type(node.op) in OPERATORS:
            return [node.left, node.right]
        case ast.UnaryOp() if type(node.op) in OPERATORS:
            return [node.operand]
        case ast.Compare() if all(type(op) in OPERATORS for op in node.ops):
            return [node.left, *node.comparators]
        case ast.Call():
            return _arguments(node)
    raise InputError(f"{ast.unparse(node)} is not allowed in a formula")


def _arguments(call: ast.Call) -> list[ast.expr]:
    name = function_name(call)
    if name not in FUNCTIONS:
        raise InputError(f"the function {name} is not allowed in a formula, which may use {', '.join(FUNCTIONS)}")
    if name in MATHS or name == "after":
        needs = MATHS[name].nin if name in MATHS else 1
        if len(call.args) != needs or call.keywords:
            raise InputError(f"{name}() takes {'one argument' if needs == 1 else 'two arguments'}")
        if name == "after":
            numbers(call.args)
        return call.args if name in MATHS else []
    if not call.args:
        raise InputError(f"{name}() needs an argument")
    if name == "rcs":
        knots = numbers(call.args[1:])
        if len(knots) < 3 or call.keywords or sorted(set(knots)) != knots:
            raise InputError("rcs(x, knots...) needs three or more knots, in rising order")
    elif name == "s":
        _check_smooth(call)
    else:
        for option, value in options(call).items():
            if option in ("df", "degree") and value is not None and value not in range(101):
                raise InputError(f"the {option} of {name}() must be a whole number up to 100, not {value}")
    return call.args[:1]


def is_smooth(node: ast.expr) -> TypeGuard[ast.Call]:
    return isinstance(node, ast.Call) and function_name(node) == "s"


def _check_smooth(call: ast.Call) -> None:
    if len(call.args) > 1 or any(key.arg not in TRANSFORMS["s"] for key in call.keywords):
        raise InputError(
            "s() takes one variable, and by name the options knots and smoothness, as in s(age, knots=15). "
            "A curve for each group is written sex + s(age):sex"
        )
    given = options(call)
    knots, smoothness = given.get("knots", 3), given.get("smoothness", 1)
    if isinstance(knots, list):
        places = numbers([ast.Constant(knot) for knot in knots])
        knots = len(places) if sorted(set(places)) == places else 0
    if type(knots) is not int or not 3 <= knots <= _MOST_KNOTS:
        raise InputError(f"s() takes from 3 to {_MOST_KNOTS} knots: their number, or a list of them in rising order")
    if type(smoothness) not in (int, float) or not 1e-100 < smoothness < 1e100:
        raise InputError("the smoothness of s() must be a number above 0; a spline with no penalty is rcs()")


def walk(node: ast.expr, depth: int = 0) -> Iterator[ast.expr]:
    """A node and all the expressions beneath it."""
    if depth > _DEEPEST:
        raise InputError(f"an expression may nest {_DEEPEST} deep at most")
    yield node
    for operand in operands(node):
        yield from walk(operand, depth + 1)


class _StayAsColumn(ast.NodeTransformer):
    def visit_Call(self, node: ast.Call) -> ast.AST:
        if function_name(node) != "stay":
            return self.generic_visit(node)
        if node.args or node.keywords:
            raise InputError("stay() takes no argument: it is the time since entry to the state that is left")
        return ast.Name(STAY)


class _WordsToSigns(ast.NodeTransformer):
    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        sign = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return cast(ast.expr, reduce(lambda left, right: ast.BinOp(left, sign, right), map(self.visit, node.values)))


def parse_expression(text: str) -> ast.expr:
    """The checked tree of one factor. A column name in backticks becomes a plain name."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        quoted[f"_quoted_{len(quoted)}_"] = match[1]
        return f" _quoted_{len(quoted) - 1}_ "

    def as_word(match: re.Match[str]) -> str:
        return {"&": " and ", "|": " or "}.get(match[0], match[0])

    plain = re.sub(rf"`([^`]*)`|{_TEXT}", stand_in, text).strip()
    try:
        if any(isinstance(node, ast.BoolOp) for node in ast.walk(ast.parse(plain, mode="eval"))):
            raise InputError('"and" and "or" are not allowed in a formula, which uses & and |')
        # As in R, & and | bind less tightly than comparisons. In Python that holds for the words, not the signs.
        tree = _WordsToSigns().visit(ast.parse(re.sub(rf"{_TEXT}|[&|]", as_word, plain), mode="eval").body)
    except InputError:
        raise
    except (SyntaxError, ValueError):
        raise InputError(f"{text} is not an expression") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = quoted.get(node.id, node.id)
    tree = _StayAsColumn().visit(tree)
    list(walk(tree))
    return cast(ast.expr, tree)


def names_in(node: ast.expr) -> list[str]:
    return [inner.id for inner in walk(node) if isinstance(inner, ast.Name)]


def calls_in(node: ast.expr, *names: str) -> list[ast.Call]:
    return [inner for inner in walk(node) if isinstance(inner, ast.Call) and function_name(inner) in names]
