"""Starting values, found from the data."""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.probit import ProbitBlock
from sojourn._model.families import FAMILIES
from sojourn._model.graph import Graph
from sojourn._model.spec import graph_of
from sojourn._optimise.coordinates import Coordinates, owner_units
from sojourn._types import Floats

_ERROR_LOG_ODDS = -2.5


def is_hidden(likelihood: Likelihood) -> bool:
    """Whether some living state is never seen for certain, which invites several optima."""
    model, allowed = likelihood.structure.model, likelihood.visits.allowed
    if model.ordered:
        return False
    certain = allowed[allowed.sum(axis=1) == 1].any(axis=0)
    return bool(model.misclassification or model.markers or not (certain | graph_of(model).absorbing).all())


def starts(likelihood: Likelihood, coordinates: Coordinates, seed: int) -> Iterator[Floats]:
    """Crude estimates with no covariate effects, and after them any number of random variations."""
    structure, rng = likelihood.structure, np.random.default_rng(seed)
    units, crude = owner_units(likelihood), 0.0 if structure.probits else np.log(_crude_rates(likelihood))
    for attempt in range(2**62):
        levels = [np.zeros(len(predictor.owners)) for predictor in structure.predictors]
        levels[0] += crude
        levels[1] += _ERROR_LOG_ODDS
        if attempt:
            levels = [level + rng.normal(0, 0.8, len(level)) for level in levels]
        for column, predictor in structure.markers.items():
            number = structure.predictors.index(predictor)
            levels[number] = _marker_levels(likelihood, column, units[number][0], rng if attempt else None)
        working = np.zeros(len(likelihood.to_working))
        for number, coefficients in enumerate(likelihood.coefficients(working)):
            coefficients[0] = levels[number] - typical_offset(likelihood, number)
            if structure.predictors[number] in structure.probits:
                coefficients[0] = levels[number][0] - typical_offset(likelihood, number)
                coefficients += _probit_start(likelihood, number)
        yield coordinates.nearest(working)


def typical_offset(likelihood: Likelihood, number: int) -> Floats | float:
    for part in likelihood.blocks[0].parts:
        if part.predictor == number and part.design.offset is not None and len(part.design.offset):
            return np.asarray(part.design.offset.mean(axis=0))
    return 0.0


def _crude_rates(likelihood: Likelihood) -> Floats:
    """Moves over time at risk, as if each move were seen when it happened and took the shortest way."""
    visits, graph = likelihood.visits, graph_of(likelihood.structure.model)
    says = np.where(visits.graded[:, None], visits.recorded, visits.allowed)
    rows = np.flatnonzero(~visits.first & ~says.all(axis=1))
    span, weight = visits.time[rows] - visits.time[rows - 1], visits.weight[rows] / likelihood.weight.mean()
    if not span.any():
        return np.full(len(graph.source), 1 / (np.ptp(visits.time) or np.abs(visits.time).max() or 1.0))
    share = says / np.maximum(says.sum(axis=1, keepdims=True), 1)
    before = share[rows - 1] * weight[:, None]
    changed = ~(says[rows - 1] & says[rows]).any(axis=1)
    moves = _along_shortest_paths(graph, before[changed].T @ share[rows][changed])
    exposure = span @ before
    # Where rows cannot tell two states apart, guess one move in a typical subject's follow-up.
    guess = len(np.unique(visits.subject[rows])) / span.sum()
    blurred = span @ (before[:, graph.source] * (says[rows][:, graph.source] & says[rows][:, graph.target]))
    return np.asarray((moves + guess * blurred + 0.5) / (exposure[graph.source] + 0.5 / guess))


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


def _probit_start(likelihood: Likelihood, number: int) -> Floats:
    """Coefficients [columns, thresholds]: from the overall share for an exit, and by least squares for the order.

    With no effect of the previous state to begin with, a search can explain staying as a run of recoveries.
    """
    blocks = [block for block in likelihood.blocks if isinstance(block, ProbitBlock)]
    own = [regression for block in blocks for regression in block.regressions if regression.part.predictor == number]
    matrix, outcome = np.vstack([r.part.design.matrix for r in own]), np.concatenate([r.outcome for r in own])
    predictor = likelihood.structure.predictors[number]
    start = np.zeros(predictor.shape)
    if predictor is not likelihood.structure.probits[0] or not len(outcome):
        start[0] = NormalDist().inv_cdf((outcome.sum() + 0.5) / (len(outcome) + 1)) - np.arange(predictor.shape[1])
        return start
    start += np.linalg.lstsq(matrix, outcome)[0][:, None]
    spread = max(float((outcome - matrix @ start[:, 0]).std()), 0.5)
    start[0] -= np.arange(predictor.shape[1]) + 0.5
    return start / spread


def _marker_levels(likelihood: Likelihood, column: str, spread: float, rng: np.random.Generator | None) -> Floats:
    """Means at quantiles of the marker: in the order in which it drifts over visits, or else at random."""
    model, visits = likelihood.structure.model, likelihood.visits
    marker, values = model.markers[column], likelihood.marker_scale(column)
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
    levels[:, 0] = (np.quantile(values, position) + values.mean() + spread * (3.4 * position - 1.7)) / 2
    for index, name in enumerate(others, start=1):
        by_name = {"log_sd": np.log(0.8 * spread), "log_scale": np.log(0.7 * spread), "log_df": 2.0}
        levels[:, index] = by_name.get(name, 0.5 - 2 * np.log(spread))  # Otherwise a precision on the link's scale.
    return levels.ravel()
