"""What a model's formulas are, whose they are, and which columns they need."""

import ast
from collections.abc import Iterable

from sojourn._model.expression import STAY, calls_in
from sojourn._model.families import FAMILIES
from sojourn._model.formula import LIFE_TABLE, Formula, parse_formula
from sojourn._model.graph import split_pair
from sojourn._model.groups import Group, Owner, distinct_formulas
from sojourn._model.rules import rules_of
from sojourn._model.sections import Marker
from sojourn._model.spec import Model, graph_of, time_scale_of
from sojourn._model.timing import uses_time_column


def misclassified_pairs(model: Model) -> list[tuple[int, int]]:
    """(true state, recorded state)"""
    return [split_pair(key, " as ", model.states, "[misclassification]") for key in model.misclassification]


def initial_choices(model: Model) -> list[list[str]]:
    """The starting states of each type. The first of each is the reference."""
    states = model.initial.states if model.initial else ()
    return [[state for state in states if state in members] for members in model.types.values() or [states]]


def groups_of(model: Model) -> list[Group]:
    """In the order of the parameters. The group of a table that the model lacks is empty."""
    errors = [" as ".join(model.states[state] for state in pair) for pair in misclassified_pairs(model)]
    starts, types = starting_owners(model)
    odds = "odds or ratio"
    return [
        Group("rates", rate_owners(model), "Rates", "rate or ratio", moves=True),
        Group(
            "misclassification",
            _owners(errors, model.misclassification.values()),
            "Misclassification: odds against a true record",
            odds,
        ),
        *(_marker_group(column, marker) for column, marker in model.markers.items()),
        Group(
            "initial",
            starts,
            f"Starting states: odds against the first listed{' of the type' * bool(model.types)}",
            odds,
        ),
        Group("types", types, "Types: odds against the first listed", odds),
        *rules_of(model).groups(),
    ]


def _owners(names: Iterable[str], formulas: Iterable[str]) -> list[Owner]:
    return [Owner(name, parse_formula(text)) for name, text in zip(names, formulas, strict=True)]


def rate_owners(model: Model) -> list[Owner]:
    return _owners(graph_of(model).transitions, model.transitions.values()) if model.transitions else []


def starting_owners(model: Model) -> tuple[list[Owner], list[Owner]]:
    """(Of starting states, of types). The reference of each choice has no parameters."""
    if model.initial is None:
        return [], []
    formula = parse_formula(model.initial.formula)
    type_formula = parse_formula(model.initial.type_formula)
    starts = [Owner(f"initial {state}", formula) for states in initial_choices(model) for state in states[1:]]
    return starts, [Owner(f"type {name}", type_formula) for name in list(model.types)[1:]]


def _marker_group(column: str, marker: Marker) -> Group:
    """For each state in turn, the mean and then the family's other parameters."""
    owners = []
    for state, text in marker.states.items():
        name = f"{column} in {state}"
        owners.append(Owner(name, parse_formula(text)))
        owners += [Owner(name, parse_formula("1"), other) for other in FAMILIES[marker.family].others]
    return Group(f"marker {column}", owners, f"Marker {column} ({marker.family})")


def formulas_of(model: Model) -> list[Formula]:
    fitted = [owner.formula for group in groups_of(model) for owner in group.owners]
    return distinct_formulas([*fitted, *rules_of(model).given_formulas()])


def covariates_of(model: Model, formulas: list[Formula] | None = None) -> list[str]:
    """The columns that the formulas (by default all) need, apart from time."""
    scale = time_scale_of(model)
    chosen = formulas_of(model) if formulas is None else formulas
    names = [name for formula in chosen for name in formula.variables]
    if LIFE_TABLE in names and model.life_table:
        names += filter(None, [model.life_table.sex, scale.age])
    if formulas is None:
        names += scale.advancing
    supplied = {model.data.time, LIFE_TABLE, STAY, *rules_of(model).supplied_columns}
    return [name for name in dict.fromkeys(names) if name not in supplied]


def fitted_side_outcomes(model: Model) -> list[str]:
    return [name for name, side in model.side_outcomes.items() if side.formula]


def categorical_columns(model: Model) -> set[str]:
    """The columns that the model itself says hold categories."""
    trees = [tree for formula in formulas_of(model) for tree in formula.expressions]
    wrapped = [call.args[0] for tree in trees for call in calls_in(tree, "C")]
    return {node.id for node in wrapped if isinstance(node, ast.Name)} | set(model.levels)


def changes_with_time_column(model: Model) -> bool:
    """Whether anything depends on the value of the time itself, as against columns that advance with it."""
    scale = time_scale_of(model)
    by_formula = any(uses_time_column(formula, scale) for formula in formulas_of(model))
    return by_formula or (rules_of(model).has_tables_by_age() and not scale.age_advances)
