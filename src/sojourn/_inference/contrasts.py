"""From the name of a term or a covariate to the hypothesis that it has no effect."""

import ast
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sojourn._errors import InputError
from sojourn._likelihood.structure import Structure
from sojourn._model.constraints import find_parameter, without_spaces
from sojourn._model.expression import calls_in, function_name, names_in, options
from sojourn._model.formula import Formula
from sojourn._types import Floats


class _Factor(NamedTuple):
    text: str
    level: str  # With its brackets, or empty.
    variables: set[str]
    spans_constant: bool  # Its columns sum to 1, so "no effect" means that they are equal, and not that they are 0.


class _Coefficient(NamedTuple):
    parameter: int
    owner: str
    term: str
    factors: list[_Factor]
    on_transition: bool


def null_contrasts(structure: Structure, request: str) -> Floats:
    """[contrasts, parameters], which are all 0 if what the request names has no effect."""
    unit, coefficients = np.eye(len(structure.names)), list(_coefficients(structure))
    owner, _, name = request.rpartition(": ")
    if owner:
        coefficients = [own for own in coefficients if without_spaces(own.owner) == without_spaces(owner)]
    candidates = [(own, _tested_factors(own, name)) for own in coefficients]
    found = [(own, tested) for own, tested in candidates if tested is not None]
    if not found:
        return unit[[find_parameter(request, structure.names, "The test")]]
    if any(own.on_transition for own, _ in found):
        found = [(own, tested) for own, tested in found if own.on_transition]
    _check_constant_remains(request, [own for own, tested in found if tested], coefficients)
    contrasts, references = [], dict[object, int]()
    for own, tested in found:
        if tested and all(factor.spans_constant for factor in tested):
            others = tuple(
                factor.text + factor.level if factor not in tested else factor.text for factor in own.factors
            )
            reference = references.setdefault((own.owner, others), own.parameter)
            if reference != own.parameter:
                contrasts.append(unit[own.parameter] - unit[reference])
        else:
            contrasts.append(unit[own.parameter])
    return np.reshape(contrasts, (-1, len(unit)))


def _check_constant_remains(request: str, tested: list[_Coefficient], everything: list[_Coefficient]) -> None:
    """Terms such as I(t < 5) and after(5) may stand in for a constant, and all being 0 then means a rate of 1."""
    has_constant = {own.owner for own in everything if all(factor.spans_constant for factor in own.factors)}
    main_terms = {(own.owner, own.factors[0].text) for own in tested if len(own.factors) == 1}
    for owner, terms in Counter(owner for owner, _ in main_terms).items():
        if terms > 1 and owner not in has_constant:
            raise InputError(
                f'"{owner}" has no constant, so the terms of "{request}" may stand in for it, and being 0 would not '
                "mean no effect. Keep the constant in the formula, or use a likelihood-ratio test."
            )


def _tested_factors(coefficient: _Coefficient, name: str) -> list[_Factor] | None:
    """The factors whose effect is tested; none if the coefficient is named itself; and None if it is not concerned."""
    name = name.strip().strip("`")
    if involved := [factor for factor in coefficient.factors if name in factor.variables]:
        return involved
    if coefficient.factors and without_spaces(name) == without_spaces(
        ":".join(own.text for own in coefficient.factors)
    ):
        return coefficient.factors
    return [] if without_spaces(name) == without_spaces(coefficient.term) else None


def _coefficients(structure: Structure) -> Iterator[_Coefficient]:
    for predictor in structure.predictors:
        for term in predictor.terms():
            factors = _factors(term.owner.formula, term.column, structure.model.data.time)
            yield _Coefficient(term.parameter, term.heading, term.name, factors, predictor.group.moves)


def _factors(formula: Formula, column: str, time: str) -> list[_Factor]:
    """A column's name is its factors' texts, each with any level, joined by colons.

    A level may hold any sign, so the longest terms are tried first: "g[a]:s[m]" is not g at the level "a]:s[m".
    """
    for term in sorted(formula.terms, key=lambda term: -len(term.factors)):
        texts = [factor.expr for factor in term.factors if factor.expr in formula.factors]
        pattern = ":".join(rf"{re.escape(text)}((?:\[.*?\])?)" for text in texts)
        if texts and (match := re.fullmatch(pattern, column)):
            return [
                _factor(text, level, formula.factors[text], time)
                for text, level in zip(texts, match.groups(), strict=True)
            ]
    return []


def _factor(text: str, level: str, tree: ast.expr, time: str) -> _Factor:
    variables = set(names_in(tree)) | ({time} if calls_in(tree, "after") else set())
    function = function_name(tree) if isinstance(tree, ast.Call) else None
    every_level = function in (None, "C") and bool(level) and not level.startswith("[T.")
    whole_basis = isinstance(tree, ast.Call) and function == "cr" and not options(tree).get("constraints")
    return _Factor(text, level, variables, every_level or whole_basis)
