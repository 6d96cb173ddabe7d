"""The owners of parameters: everything in a model that has a formula."""

import ast
from dataclasses import dataclass
from typing import NamedTuple

from sojourn._model.cycles import CURRENT, ELAPSED, PREVIOUS, Piece
from sojourn._model.expression import calls_in
from sojourn._model.families import FAMILIES
from sojourn._model.formula import LIFE_TABLE, Formula, parse_arithmetic, parse_formula
from sojourn._model.graph import split_pair
from sojourn._model.spec import Model, graph_of, time_scale_of
from sojourn._model.timing import uses_time_column


class Owner(NamedTuple):
    name: str
    formula: Formula
    constant: str = "Intercept"  # What the constant term is called.


@dataclass(frozen=True)
class Owners:
    rates: list[Owner]
    misclassification: list[Owner]
    markers: dict[str, list[Owner]]  # For each state in turn, the mean and then the other parameters.
    initial: list[Owner]
    types: list[Owner]
    probits: list[list[Owner]]  # The cuts of the ordered states; then each exit, and each fitted side outcome.
    given: list[Formula]  # Probabilities that are written out, and so have no parameters.

    @property
    def groups(self) -> list[list[Owner]]:
        return [self.rates, self.misclassification, *self.markers.values(), self.initial, self.types, *self.probits]

    @property
    def formulas(self) -> list[Formula]:
        formulas = [*(owner.formula for group in self.groups for owner in group), *self.given]
        return list({formula.text: formula for formula in formulas}.values())


def misclassified_pairs(model: Model) -> list[tuple[int, int]]:
    """(true state, recorded state)"""
    return [split_pair(key, " as ", model.states, "[misclassification]") for key in model.misclassification]


def initial_choices(model: Model) -> list[list[str]]:
    """The starting states of each type. The first of each is the reference."""
    states = model.initial.states if model.initial else ()
    return [[state for state in states if state in members] for members in model.types.values() or [states]]


def owners_of(model: Model) -> Owners:
    def owned(name: str, text: str) -> Owner:
        return Owner(name, parse_formula(text))

    markers: dict[str, list[Owner]] = {column: [] for column in model.markers}
    for column, marker in model.markers.items():
        for state, text in marker.states.items():
            mean = owned(f"{column} in {state}", text)
            others = (Owner(mean.name, parse_formula("1"), other) for other in FAMILIES[marker.family].others)
            markers[column] += [mean, *others]
    errors = [" as ".join(model.states[state] for state in pair) for pair in misclassified_pairs(model)]
    initial, types = [], []
    if model.initial:
        starts = [state for states in initial_choices(model) for state in states[1:]]
        initial = [owned(f"initial {state}", model.initial.formula) for state in starts]
        types = [owned(f"type {name}", model.initial.type_formula) for name in list(model.types)[1:]]
    probits = []
    if model.ordered:
        probits.append([owned(f"cut {state}", model.ordered.formula) for state in model.ordered.states[:-1]])
        probits += [[owned(f"exit {state}", own.formula)] for state, own in model.exits.items()]
        probits += [[owned(name, side.formula)] for name, side in model.side_outcomes.items() if side.formula]
    written = _written_probabilities(model)
    texts = [piece.formula for pieces in written for piece in pieces] + [LIFE_TABLE] * bool(model.mortality)
    given = list(map(parse_arithmetic, texts))
    rates = list(map(owned, graph_of(model).transitions, model.transitions.values()))
    return Owners(
        rates, list(map(owned, errors, model.misclassification.values())), markers, initial, types, probits, given
    )


def covariates_of(model: Model, formulas: list[Formula] | None = None) -> list[str]:
    """The columns that the formulas (by default all) need, apart from time."""
    scale, whole = time_scale_of(model), formulas is None
    names = [
        name for formula in (owners_of(model).formulas if formulas is None else formulas) for name in formula.variables
    ]
    if LIFE_TABLE in names and model.life_table:
        names += filter(None, [model.life_table.sex, scale.age])
    if whole:
        names += scale.advancing
    supplied = {model.data.time, LIFE_TABLE, *((PREVIOUS, ELAPSED, CURRENT) if model.ordered else ())}
    return [name for name in dict.fromkeys(names) if name not in supplied]


def fitted_side_outcomes(model: Model) -> list[str]:
    return [name for name, side in model.side_outcomes.items() if side.formula]


def categorical_columns(model: Model) -> set[str]:
    """The columns that the model itself says hold categories."""
    trees = [tree for formula in owners_of(model).formulas for tree in formula.expressions]
    wrapped = [call.args[0] for tree in trees for call in calls_in(tree, "C")]
    return {node.id for node in wrapped if isinstance(node, ast.Name)} | set(model.levels)


def changes_with_time_column(model: Model) -> bool:
    """Whether anything depends on the value of the time itself, as against columns that advance with it."""
    scale = time_scale_of(model)
    by_formula = any(uses_time_column(formula, scale) for formula in owners_of(model).formulas)
    return by_formula or (has_tables_by_age(model) and not scale.age_advances)


def has_tables_by_age(model: Model) -> bool:
    """Whether a model with cycles has several matrices, or probabilities in pieces."""
    return len(model.matrices) > 1 or any(len(pieces) > 1 for pieces in _written_probabilities(model))


def _written_probabilities(model: Model) -> list[tuple[Piece, ...]]:
    sides = (own for side in model.side_outcomes.values() for own in (side.probabilities or {}).values())
    return [*model.probabilities.values(), *sides]
