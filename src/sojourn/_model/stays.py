"""How formulas depend on `stay()`: in which states, and where they jump or bend."""

import ast
from dataclasses import replace
from numbers import Real
from typing import TypeAlias

import numpy as np

from sojourn._errors import InputError
from sojourn._model.evaluate import Encoding
from sojourn._model.expression import KINKED, STAY, function_name, names_in, options, walk
from sojourn._model.formula import Formula, parse_formula
from sojourn._model.spec import Model, graph_of, origin_of, time_scale_of
from sojourn._model.timing import time_dependence
from sojourn._types import Bools, Floats

Stay: TypeAlias = float | str  # The stay so far: a time, or one of these.
NEW, STEADY = "new", "steady"


def stay_transitions(model: Model) -> Bools:
    return np.array([STAY in parse_formula(text).variables for text in model.transitions.values()], bool)


def stay_states(model: Model) -> Bools:
    """Those with a way out that depends on the stay."""
    return np.isin(np.arange(len(model.states)), graph_of(model).source[np.flatnonzero(stay_transitions(model))])


def stay_column(model: Model) -> str | None:
    """The column with the stay so far at each first row, if the model needs one."""
    name = model.data.stay
    return name if name not in (NEW, STEADY) and origin_of(model) is None and stay_states(model).any() else None


def stay_column_unit(model: Model) -> float:
    """In units of time. A column that also advances is in years, as all of those are."""
    scale = time_scale_of(model)
    return scale.per_year if stay_column(model) in scale.advancing else 1.0


def stay_breaks(model: Model, encoding: Encoding | None = None, knots: bool = False) -> list[Floats]:
    """For each state, the stays at which a rate out of it jumps or bends, and if asked the `knots` of its splines."""
    scale = replace(time_scale_of(model), column=STAY, advancing=())
    breaks: list[set[float]] = [set() for _ in model.states]
    for state, text in zip(graph_of(model).source, model.transitions.values(), strict=True):
        formula = parse_formula(text)
        nodes = [node for tree in formula.expressions for node in walk(tree) if STAY in names_in(node)]
        chosen = Formula(text, formula.terms, {}, tuple(node for node in nodes if knots or _is_sharp(node)))
        try:
            breaks[state] |= time_dependence([chosen], scale, encoding).breaks[STAY]
        except InputError:
            raise InputError(
                f'The formula "{text}" jumps or bends at stays that Sojourn cannot locate. Compare stay() with a '
                "number, as in I(stay() > 2) or maximum(stay() - 2, 0)."
            ) from None
    return [np.array(sorted(own for own in found if own > 0)) for found in breaks]


def _is_sharp(node: ast.expr) -> bool:
    if not isinstance(node, ast.Call):
        return isinstance(node, ast.Compare)
    return function_name(node) in KINKED or (function_name(node) == "bs" and options(node).get("degree", 3) < 3)


def checked_stay(stay: object) -> Stay | None:
    """The stay so far, as a user gives it for a prediction."""
    if stay is None or (isinstance(stay, str) and stay in (NEW, STEADY)):
        return stay
    if isinstance(stay, bool) or not isinstance(stay, Real) or not 0 <= float(stay) < 1e100:
        raise InputError(f'The stay so far must be a time from 0 up, "{NEW}" or "{STEADY}", but is {stay!r}.')
    return float(stay)


def stay_sentence(model: Model) -> str:
    """For the methods of a report."""
    if not stay_states(model).any():
        return ""
    if (origin := origin_of(model)) is not None:
        first = f"Each stay is followed from the origin, {origin:g}."
    elif column := stay_column(model):
        first = f'"{column}" gives the stay before the first row.'
    elif model.data.stay == STEADY:
        first = "The stay before the first row is spread as under a steady inflow, at the rates of that row."
    elif model.data.stay == NEW:
        first = "Each subject is taken to have entered their first state at their first row."
    else:
        first = "Nobody starts there."
    where = graph_of(model).describe(stay_states(model))
    return f"Rates out of {where} depend on the time since entry, and unseen entries are integrated out. {first}"
