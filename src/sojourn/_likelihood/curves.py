"""The curves that the s() terms of a model stand for, and which parameters are theirs."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sojourn._errors import InputError
from sojourn._likelihood.design_matrix import LinearPredictor
from sojourn._likelihood.structure import Structure
from sojourn._model.evaluate import spline_of
from sojourn._model.expression import is_smooth, options
from sojourn._model.natural_spline import NaturalSpline
from sojourn._types import Bools, Ints


@dataclass(frozen=True, eq=False)
class Curve:
    """One s() of one owner. In an interaction, there is one for each column that it multiplies."""

    owner: str
    term: str  # Such as s(age), or s(age):sex[male].
    argument: str
    spline: NaturalSpline
    smoothness: float | None  # If the formula gives it.
    parameters: Ints  # The slope, and then the bends.
    predictor: LinearPredictor
    is_interaction: bool

    @property
    def name(self) -> str:
        return f"{self.owner}: {self.term}"

    @property
    def bends(self) -> Ints:
        return self.parameters[1:]


def curves_of(structure: Structure) -> list[Curve]:
    return [curve for predictor in structure.predictors for curve in _curves_in(predictor, structure)]


def _curves_in(predictor: LinearPredictor, structure: Structure) -> Iterator[Curve]:
    members = dict[tuple[str, str], list[int]]()
    calls = dict[tuple[str, str], tuple[ast.Call, bool]]()
    for term in predictor.terms():
        product = predictor.products[predictor.owners.index(term.owner)][term.column]
        for text, column in product:
            if is_smooth(call := term.owner.formula.factors[text]):
                key = term.heading, term.name.replace(f"{text}[{column}]", text)
                members.setdefault(key, []).append(term.parameter)
                calls[key] = call, len(product) > 1
    for key, (call, is_interaction) in calls.items():
        yield Curve(
            *key,
            argument=ast.unparse(call.args[0]),
            spline=spline_of(call, structure.encoding),
            smoothness=options(call).get("smoothness"),
            parameters=np.array(members[key]),
            predictor=predictor,
            is_interaction=is_interaction,
        )


def in_curves(structure: Structure) -> Bools:
    """[parameters]: whether each is a coefficient of an s()."""
    return np.isin(np.arange(len(structure.names)), [own for curve in curves_of(structure) for own in curve.parameters])


def is_penalised(structure: Structure) -> Bools:
    """[parameters]: whether each is a bend that is not fixed."""
    bends = [own for curve in curves_of(structure) for own in curve.bends]
    return np.asarray(np.isin(np.arange(len(structure.names)), bends) & (structure.ties.group >= 0))


def penalised_curves(structure: Structure) -> list[list[Curve]]:
    """The curves whose bends are free, in sets. Those of a set are tied, and so are one curve with one penalty."""
    ties, sets = structure.ties, dict[object, list[Curve]]()
    for curve in curves_of(structure):
        groups = ties.group[curve.bends]
        if (groups >= 0).any():
            sets.setdefault((tuple(groups), curve.spline, curve.smoothness), []).append(curve)
    for curves in sets.values():
        for curve in curves:
            groups = ties.group[curve.bends]
            sharing = np.count_nonzero(ties.group[:, None] == groups, axis=0)
            is_whole = (groups >= 0).all() and len(set(groups)) == len(groups) and (sharing == len(curves)).all()
            if not is_whole or ties.base[curve.bends].any():
                raise InputError(
                    f'[constraints] has a hold on part of "{curve.name}". Its coefficients from [2] on are penalised '
                    "together: fix them all, or make each equal to its like in a curve with the same knots and options."
                )
    return list(sets.values())
