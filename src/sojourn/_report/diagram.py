"""The states and transitions of a model, as boxes and arrows."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path
from scipy.sparse.csgraph import connected_components

from sojourn._api.loading import ModelSource, open_source
from sojourn._api.predicting import predict
from sojourn._model.death import dead_states
from sojourn._model.graph import Graph
from sojourn._model.rules import rules_of
from sojourn._model.spec import graph_of
from sojourn._report.style import axes, plain
from sojourn._saved.fitted import model_of
from sojourn._types import Bools, Floats

LEAST_CHANCE = 0.005  # An ordered probit gives every move some chance, and all those arrows would hide the rest.
_HALF_BOX = np.array([0.3, 0.15])
_ALONG = np.linspace(0, 1, 201)[:, None]


def diagram(
    model: ModelSource, profile: Mapping[str, Any] | None = None, *, at: float | None = None, ax: Axes | None = None
) -> Axes:
    """The state diagram. Given a time `at`, arrows show their rates for the `profile`, or their chances in a cycle.

    Advancing columns are as the profile sets them. Chances below 0.005 get no arrow.
    """
    opened = open_source(model)
    graph, dead = graph_of(model_of(opened)), dead_states(model_of(opened))
    figures = [""] * len(graph.source)
    drawn = np.ones(len(graph.source), bool)
    if at is not None:
        prediction = predict(model, profile, draws=0)
        if rules_of(model_of(opened)).has_rates:
            values = prediction.rates(at, start=at).table()["estimate"].to_numpy()
        else:
            matrix = prediction.matrices(at, start=at).table()["estimate"].to_numpy().reshape(len(dead), len(dead))
            values = matrix[graph.source, graph.target]
            drawn = values >= LEAST_CHANCE
        figures = [f"{value:#.2g}".rstrip(".") if value else "0" for value in values[drawn]]
    ax = axes(ax)
    places = layout(graph, dead)
    taken = list[Floats]()
    width, height = 2 * _HALF_BOX - 0.08
    size = float(np.clip(44 / (np.ptp(places[:, 0]) + 1), 6, 10))
    for state, place, final in zip(graph.states, places, dead, strict=True):
        lines = textwrap.wrap(state, max(14, len(state) // 2), break_long_words=False) or [state]
        colour = "#E4E4E4" if final else "#DCEDF7"
        ax.add_patch(FancyBboxPatch(place - _HALF_BOX + 0.04, width, height, "round,pad=0.04", fc=colour))
        ax.text(
            place[0],
            place[1],
            plain("\n".join(lines)),
            ha="center",
            va="center",
            size=size * min(1, 12 / max(map(len, lines))),
        )
    shown = Graph(graph.states, graph.source[drawn], graph.target[drawn])
    curves = [_route(shown, places, source, target) for source, target in zip(shown.source, shown.target, strict=True)]
    for number, (curve, figure) in enumerate(zip(curves, figures, strict=True)):
        ends = [2 * curve[len(curve) // 2] - (curve[0] + curve[-1]) / 2, curve[-1]]
        arrow = Path([curve[0], *ends], [Path.MOVETO, Path.CURVE3, Path.CURVE3])
        ax.add_patch(FancyArrowPatch(path=arrow, arrowstyle="-|>", mutation_scale=11, color="#333333", linewidth=0.9))
        if figure:
            spot = _clearest(curve, [*taken, *curves[:number], *curves[number + 1 :]])
            taken.append(spot + np.array([[-0.12, 0], [0, 0], [0.12, 0]]))
            box = {"fc": "white", "ec": "none", "pad": 0.8}
            ax.text(spot[0], spot[1], figure, ha="center", va="center", size=size - 1, bbox=box)
    everything = np.vstack([places - _HALF_BOX, places + _HALF_BOX, *curves])
    low = everything.min(axis=0) - 0.08
    high = everything.max(axis=0) + 0.08
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set_axis_off()
    return ax


def layout(graph: Graph, dead: Bools) -> Floats:
    """[states, 2]: the living from left to right as listed, over their deaths; each chain below the last."""
    places, top = np.zeros((len(dead), 2)), 0.0
    for source, target in sorted(zip(graph.source, graph.target, strict=True)):
        if source < target and not dead[target]:
            places[target, 0] = max(places[target, 0], places[source, 0] + 1)
    chains = connected_components(graph.reach, directed=False)[1]
    for chain in np.unique(chains):
        living, deaths = (np.flatnonzero((chains == chain) & (dead == final)) for final in (False, True))
        tallest = np.bincount(places[living, 0].astype(int), minlength=1).max()
        for column in np.unique(places[living, 0]):
            own = living[places[living, 0] == column]
            places[own, 1] = top - 0.8 * (np.arange(len(own)) + (tallest - len(own)) / 2)
        top, left = top - 0.8 * tallest - 0.1, -np.inf
        wanted = [
            places[graph.source[graph.target == state], 0].sum() / max((graph.target == state).sum(), 1)
            for state in deaths
        ]
        for x, state in sorted(zip(wanted, deaths, strict=True)):
            left = max(x, left + 0.8)
            places[state] = left, top
        top -= 0.65 * bool(len(deaths))
    return places


def _route(graph: Graph, places: Floats, source: int, target: int) -> Floats:
    """Points from box to box, on the straightest curve that misses the other boxes and the opposite arrow."""
    start, end = places[source], places[target]
    side = (end - start)[::-1] * [-1, 1] / np.linalg.norm(end - start)
    two_way = ((graph.source == target) & (graph.target == source)).any()
    others = np.delete(places, [source, target], axis=0)
    for bend in [0.2, 0.5, 0.8, 1.2] if two_way else [0, 0.4, -0.4, 0.8, -0.8, 1.2, -1.2]:
        curve = (1 - _ALONG) * start + _ALONG * end + 2 * _ALONG * (1 - _ALONG) * bend * side
        if not (np.abs(curve[:, None] - others) < _HALF_BOX + 0.04).all(axis=2).any():
            break
    inside = (np.abs(curve[:, None] - places[[source, target]]) < _HALF_BOX + 0.01).all(axis=2).any(axis=1)
    return np.asarray(curve[~inside])


def _clearest(curve: Floats, obstacles: list[Floats]) -> Floats:
    """The point near the middle of an arrow that is farthest from other arrows and labels."""
    spots = curve[(len(curve) * np.array([0.5, 0.4, 0.6, 0.3, 0.7, 0.2, 0.8])).astype(int)]
    if not obstacles:
        return np.asarray(spots[0])
    room = np.linalg.norm(spots[:, None] - np.vstack(obstacles), axis=2).min(axis=1)
    return np.asarray(spots[room.clip(max=0.15).argmax()])
