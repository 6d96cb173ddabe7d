"""The columns of cr() add up to 1, so beside a constant one of them is spare."""

import ast
import re

from sojourn._errors import InputError
from sojourn._model.constraints import Ties
from sojourn._model.expression import function_name, options, parse_expression

_FIRST_COLUMN = re.compile(r"(?P<owner>.*): (?P<term>cr\(.*\))\[1\]")


def spare_coefficients(ties: Ties) -> list[str]:
    """The first of each such spline, unless the model constrains it in its own way."""
    names, group = ties.names, ties.group
    found = []
    for match in filter(None, map(_FIRST_COLUMN.fullmatch, names)):
        free = {name for name, own in zip(names, group, strict=True) if own >= 0 and (group == own).sum() == 1}
        cuts = [name for name in names if name.startswith("cut ")] if match["owner"] == "ordered" else []
        columns = [name for name in names if name.startswith(match[0].removesuffix("1]"))]
        if _adds_to_one(match["term"]) and free.issuperset([*columns, *(cuts or [f"{match['owner']}: Intercept"])]):
            found.append(match[0])
    return found


def _adds_to_one(term: str) -> bool:
    """Whether a term is cr() alone, and not in an interaction or with constraints."""
    try:
        tree = parse_expression(term)
    except InputError:
        return False
    return isinstance(tree, ast.Call) and function_name(tree) == "cr" and not options(tree).get("constraints")
