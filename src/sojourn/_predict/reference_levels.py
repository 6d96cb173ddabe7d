"""The levels of categorical covariates, for a model that has values but was fitted to no data."""

import ast
import re
from collections.abc import Iterable
from difflib import get_close_matches

import pandas as pd

from sojourn._errors import listing, warn
from sojourn._model.evaluate import Encoding
from sojourn._model.expression import Reference, function_name, options
from sojourn._model.labels import NUMBER, find_label, label, sorted_labels
from sojourn._model.owners import formulas_of
from sojourn._model.spec import Model

UNNAMED_REFERENCE = "(the reference)"


def encoding_from_values(model: Model, seen: pd.DataFrame) -> Encoding:
    """Levels from [levels], or else from the names of parameters, which never name the reference."""
    encoding = Encoding(levels={name: list(levels) for name, levels in model.levels.items()})
    names = " \n".join(
        [*model.values, *model.constraints.fixed, *(n for tied in model.constraints.equal for n in tied)]
    )
    for formula in formulas_of(model):
        for text, tree in formula.factors.items():
            wrapped = isinstance(tree, ast.Call) and function_name(tree) == "C"
            key = ast.unparse(tree.args[0] if isinstance(tree, ast.Call) and wrapped else tree)
            found = re.findall(rf": ?{re.escape(text)}\[(T\.)?(.*?)\](?=:| \n|$)", names)
            if key in encoding.levels or not found or not (wrapped or isinstance(tree, ast.Name)):
                continue
            levels = sorted_labels(level for _, level in found)
            given = options(tree) if isinstance(tree, ast.Call) else {}
            contrasts = given.get("contrasts")
            if isinstance(contrasts, Reference):
                levels = sorted_labels([*levels, label(contrasts.level)])
            elif given.get("levels"):
                levels = list(map(label, given["levels"]))
            elif all(contrast for contrast, _ in found):
                levels = [_reference(key, levels, seen[key].unique() if key in seen else ()), *levels]
            numeric = wrapped and all(NUMBER.fullmatch(level) for level in levels[1:])
            (encoding.numeric_levels if numeric else encoding.levels)[key] = levels
    return encoding


def _reference(column: str, named: list[str], seen: Iterable[object]) -> str:
    """The one level asked about that has no parameter, if it sorts first, as a reference does."""
    others = {label(value) for value in seen if find_label(value, named) is None}
    other = min(others, default="")
    numeric = bool(NUMBER.fullmatch(other))
    first = sorted_labels([other, *named])[0] == other and (numeric or min(other, *named, key=str.casefold) == other)
    slip = other.isalpha() and any(
        abs(len(other) - len(name)) < 2 for name in get_close_matches(other, named, cutoff=0.75)
    )
    if len(others) != 1 or numeric != bool(NUMBER.fullmatch(named[0])) or slip or not first:
        return UNNAMED_REFERENCE
    warn(
        f'Taking {listing(others)} to be the reference level of "{column}". List its levels under [levels] to be sure.'
    )
    return others.pop()
