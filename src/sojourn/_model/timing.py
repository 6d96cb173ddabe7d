"""How formulas depend on time: where they jump or bend, and whether they vary in between.

A solver for smooth rates can step over a jump without noticing it. So every jump is found here, from the
syntax, and a formula whose jumps cannot be found is refused.
"""

import ast
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from sojourn._errors import InputError
from sojourn._model.evaluate import Encoding, evaluate_number
from sojourn._model.expression import (
    KINKED,
    TRANSFORMS,
    calls_in,
    function_name,
    names_in,
    numbers,
    operands,
    options,
    walk,
)
from sojourn._model.formula import LIFE_TABLE, Formula
from sojourn._model.time_scale import TimeScale
from sojourn._types import Floats


@dataclass
class TimeDependence:
    breaks: dict[str, set[float]]  # In the time, and in each advancing column.
    smooth: bool


def depends_on_time(formula: Formula, scale: TimeScale) -> bool:
    """Through the time itself, or through a column that advances with it."""
    return uses_time_column(formula, scale) or not {LIFE_TABLE, *scale.advancing}.isdisjoint(formula.variables)


def uses_time_column(formula: Formula, scale: TimeScale) -> bool:
    after = any(calls_in(tree, "after") for tree in formula.expressions)
    by_table = LIFE_TABLE in formula.variables and not scale.age_advances
    return after or by_table or scale.column in formula.variables


def time_dependence(formulas: Iterable[Formula], scale: TimeScale, encoding: Encoding | None = None) -> TimeDependence:
    """The breaks of the formulas, apart from those of a life table. Learned knots come from `encoding`."""
    trees = [tree for formula in formulas for tree in formula.expressions]
    found = {name: _in_column(trees, name, encoding) for name in (scale.column, *scale.advancing)}
    breaks = {name: own for name, (own, _) in found.items()}
    breaks[scale.column] |= {numbers(call.args)[0] for tree in trees for call in calls_in(tree, "after")}
    return TimeDependence(breaks, any(smooth for _, smooth in found.values()))


def _in_column(trees: list[ast.expr], time: str, encoding: Encoding | None) -> tuple[set[float], bool]:
    """(The values of a column at which the expressions jump or bend, whether they vary between those)"""
    breaks: set[float] = set()

    def varies(node: ast.expr) -> bool:
        parts = operands(node)
        moving = any([varies(part) for part in parts])  # noqa: C419  (every part is searched for breaks)
        name = function_name(node) if isinstance(node, ast.Call) else None
        if isinstance(node, ast.Name):
            return node.id == time
        if not moving:
            return False
        if isinstance(node, ast.Compare) or name in KINKED:
            for left, right in pairwise([*parts, ast.Constant(0)] if len(parts) == 1 else parts):
                breaks.update(_crossing(node, ast.BinOp(left, ast.Sub(), right), time))
            return name is not None
        if name == "C" or isinstance(getattr(node, "op", None), ast.BitAnd | ast.BitOr):
            raise _cannot_follow(node, time)
        if isinstance(node, ast.Call) and name in ("rcs", "bs", "cr", "s"):
            if not isinstance(parts[0], ast.Name):
                if name == "bs" and options(node).get("degree", 3) < 3:
                    raise _cannot_follow(node, time)
            elif name == "rcs":
                breaks.update(numbers(node.args[1:]))
            elif name == "s" and isinstance(listed := options(node).get("knots"), list):
                breaks.update(map(float, listed))
            elif encoding is not None:
                breaks.update(encoding.transforms.get(ast.unparse(node), {}).get("knots", ()))
        return True

    smooth = any([varies(tree) for tree in trees])  # noqa: C419
    return breaks, smooth


def curves_in(formulas: Iterable[Formula], time: str) -> list[ast.expr]:
    """The parts of the formulas that depend on the time alone, and are not polynomials in it."""
    nodes = (node for formula in formulas for tree in formula.expressions for node in walk(tree))
    plain = [node for node in nodes if set(names_in(node)) == {time} and not calls_in(node, *TRANSFORMS)]
    wrapping = [node for node in plain if isinstance(node, ast.Call) and function_name(node) in ("I", "offset")]
    curves = [node for node in plain if node not in wrapping and _degree(node, time) == np.inf]
    return list({ast.dump(node): node for node in curves}.values())


def curve_values(curves: list[ast.expr], time: str, moments: Floats) -> Floats:
    """[curves, moments]"""
    frame = pd.DataFrame({time: moments})
    return np.array([evaluate_number(node, frame, time, Encoding()) for node in curves])


def singular_at(formulas: Iterable[Formula], time: str, moment: float) -> bool:
    """Whether some part of the formulas is infinite at a moment, as log(time) is at 0."""
    curves = curves_in(formulas, time)
    return bool(curves) and not np.isfinite(curve_values(curves, time, np.array([moment]))).all()


def _degree(node: ast.expr, time: str) -> float:
    """0 for a constant, 1 for a straight line in time, and more for anything else."""
    match node:
        case ast.Constant():
            return 0
        case ast.Name() if node.id == time:
            return 1
        case ast.UnaryOp():
            return _degree(node.operand, time)
        case ast.BinOp(op=ast.Add() | ast.Sub()):
            return max(_degree(node.left, time), _degree(node.right, time))
        case ast.BinOp(op=ast.Mult()):
            return _degree(node.left, time) + _degree(node.right, time)
        case ast.BinOp(op=ast.Div()) if not names_in(node.right):
            return _degree(node.left, time)
    return np.inf


def _crossing(whole: ast.expr, line: ast.expr, time: str) -> list[float]:
    if _degree(line, time) > 1:
        raise _cannot_follow(whole, time)
    root, reach = 0.0, 1.0
    for _ in range(2):  # The second pass takes the slope over a span as wide as the root is large.
        here, there = evaluate_number(line, pd.DataFrame({time: [root, root + reach]}), time, Encoding())
        if here == there or not np.isfinite(here - there):
            return []
        root += float(here * reach / (here - there))
        reach = max(abs(root), 1.0)
    return [root]


def _cannot_follow(node: ast.expr, time: str) -> InputError:
    return InputError(
        f'{ast.unparse(node)} jumps or bends in "{time}" at times that Sojourn cannot locate. '
        f'Compare "{time}" with a number, use after(t), or set a [time] step.'
    )
