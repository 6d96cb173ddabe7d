"""Starting values, found from the data."""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from sojourn._indexing import run_starts
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.units import marker_on_link_scale, owner_units, typical_offset
from sojourn._model.families import FAMILIES
from sojourn._model.graph import Graph
from sojourn._model.spec import graph_of
from sojourn._types import Floats

_ERROR_LOG_ODDS = -2.5


class CrudeMoves(NamedTuple):
    number: Floats  # [transitions]
    rates: Floats


def crude_starts(likelihood: Likelihood, rates: Floats, rng: np.random.Generator) -> Iterator[Floats]:
    """Crude estimates with no covariate effects, and after them any number of random variations."""
    structure = likelihood.structure
    units = owner_units(likelihood)
    crude = [np.zeros(len(predictor.owners)) for predictor in structure.predictors]
    crude[structure.rates.number] += np.log(rates)
    crude[structure.misclassification.number] += _ERROR_LOG_ODDS
    for attempt in count():
        levels = [level + rng.normal(0, 0.8, len(level)) for level in crude] if attempt else list(crude)
        for column, predictor in structure.markers.items():
            deviation = units[predictor.number][0]
            levels[predictor.number] = _marker_levels(likelihood, column, deviation, rng if attempt else None)
        working = np.zeros(len(likelihood.to_working))
        for predictor, coefficients in zip(structure.predictors, likelihood.coefficients(working), strict=True):
            coefficients[0] = levels[predictor.number] - typical_offset(likelihood, predictor)
        yield working


def crude_moves(likelihood: Likelihood) -> CrudeMoves:
    """Moves over time at risk, as if each move were seen when it happened and took the shortest way."""
    visits, graph = likelihood.visits, graph_of(likelihood.structure.model)
    says = np.where(visits.graded[:, None], visits.recorded, visits.allowed)
    rows = np.flatnonzero(~visits.first & ~says.all(axis=1))
    span = visits.time[rows] - visits.time[rows - 1]
    weight = visits.weight[rows] / likelihood.weight.mean()
    if not span.any():
        ones = np.ones(len(graph.source))
        return CrudeMoves(
            ones * len(visits.time) / 30, ones / (np.ptp(visits.time) or np.abs(visits.time).max() or 1.0)
        )
    share = says / np.maximum(says.sum(axis=1, keepdims=True), 1)
    before = share[rows - 1] * weight[:, None]
    changed = ~(says[rows - 1] & says[rows]).any(axis=1)
    moves = _along_shortest_paths(graph, before[changed].T @ share[rows][changed])
    exposure = span @ before
    # Where rows cannot tell two states apart, guess one move in a typical subject's follow-up.
    guess = run_starts(visits.subject[rows]).sum() / span.sum()
    blurred = span @ (before[:, graph.source] * (says[rows][:, graph.source] & says[rows][:, graph.target]))
    moves += guess * blurred + 0.5
    return CrudeMoves(moves, moves / (exposure[graph.source] + 0.5 / guess))


def _along_shortest_paths(graph: Graph, pairs: Floats) -> Floats:
    """From counts by [first state, last state], counts by transition."""
    distance = np.where(np.eye(len(pairs)), 0.0, np.inf)
    distance[graph.source, graph.target] = 1
    for state in range(len(pairs)):
        distance = np.minimum(distance, distance[:, [state]] + distance[state])
    moves = np.zeros(len(graph.source))
    for first, last in np.argwhere((pairs > 0) & graph.reach):
        on_way = distance[first, graph.source] + 1 + distance[graph.target, last] == distance[first, last]
        moves += on_way * pairs[first, last] * distance[first, last] / max(on_way.sum(), 1)
    return moves


def _marker_levels(likelihood: Likelihood, column: str, deviation: float, rng: np.random.Generator | None) -> Floats:
    """Means at quantiles of the marker: in the order in which it drifts over visits, or else at random."""
    model, visits = likelihood.structure.model, likelihood.visits
    marker = model.markers[column]
    values = marker_on_link_scale(likelihood, column)
    others = FAMILIES[marker.family].others
    levels = np.zeros((len(marker.states), 1 + len(others)))
    if not len(values):
        return levels.ravel()
    rank = np.argsort(np.argsort([model.states.index(state) for state in marker.states]))
    same = np.diff(visits.subject[visits.columns[column].notna()]) == 0
    if np.diff(values)[same].sum() < 0:
        rank = rank.max() - rank
    if rng is not None and rng.random() < 0.5:
        rank = rng.permutation(rank)
    position = (rank + (0.5 if rng is None else rng.random(len(rank)))) / len(rank)
    levels[:, 0] = (np.quantile(values, position) + values.mean() + deviation * (3.4 * position - 1.7)) / 2
    for index, name in enumerate(others, start=1):
        by_name = {"log_sd": np.log(0.8 * deviation), "log_scale": np.log(0.7 * deviation), "log_df": 2.0}
        levels[:, index] = by_name.get(name, 0.5 - 2 * np.log(deviation))  # Otherwise a precision on the link's scale.
    return levels.ravel()
