"""The columns of cr() add up to 1, so beside a constant one of them is spare."""

import ast
import re
from collections.abc import Iterable

from sojourn._errors import InputError
from sojourn._model.constraints import Ties
from sojourn._model.expression import function_name, options, parse_expression
from sojourn._model.groups import Group

_FIRST_COLUMN = re.compile(r"(?P<owner>.*): (?P<term>cr\(.*\))\[1\]")


def spare_coefficients(ties: Ties, groups: Iterable[Group]) -> list[str]:
    """The first of each such spline, unless the model constrains it, or its constant, in its own way."""
    constants = {owner: names for group in groups for owner, names in group.constants().items()}
    found = []
    for match in filter(None, map(_FIRST_COLUMN.fullmatch, ties.names)):
        columns = [name for name in ties.names if name.startswith(match[0].removesuffix("1]"))]
        constant = constants.get(match["owner"])
        if constant and _adds_to_one(match["term"]) and ties.unconstrained.issuperset([*columns, *constant]):
            found.append(match[0])
    return found


def _adds_to_one(term: str) -> bool:
    """Whether a term is cr() alone, and not in an interaction or with constraints."""
    try:
        tree = parse_expression(term)
    except InputError:
        return False
    return isinstance(tree, ast.Call) and function_name(tree) == "cr" and not options(tree).get("constraints")
