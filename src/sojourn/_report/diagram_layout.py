"""Where the boxes, arrows and labels of a state diagram go. Columns are 1 apart."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from sojourn._model.graph import Graph
from sojourn._types import Bools, Floats, Ints

_HALF_BOX = np.array([0.3, 0.15])
_HALF_BAR = 0.09  # In height.
_ARROWHEAD = 0.07
_ROW = 0.8
_CROWDED = 4  # So many arrows into one death would cross the rest, so it becomes a bar that they drop to.
_ALONG = np.linspace(0, 1, 201)[:, None]
_BENDS = [0.22, 0.4, 0.6, 0.8, 1.0, 1.2, 1.5, 1.9, 2.4]
_SPOTS = 0.5 + 0.05 * np.array([0, -1, 1, -2, 2, -3, 3, -4, 4, -5, 5, -6, 6])  # For a label, the best first.


class Box(NamedTuple):
    state: int
    centre: Floats
    half: Floats = _HALF_BOX
    sources: tuple[int, ...] = ()  # Of a bar: the states whose arrows end on it.

    def holds(self, points: Floats, margin: float) -> Bools:
        return np.asarray((np.abs(points - self.centre) < self.half + margin).all(axis=1))


def boxes_of(graph: Graph, dead: Bools) -> list[Box]:
    """The living from left to right as listed, over their deaths; each chain below the last."""
    column = np.zeros(len(dead))
    for source, target in sorted(zip(graph.source, graph.target, strict=True)):
        if source < target and not dead[target]:
            column[target] = max(column[target], column[source] + 1)
    chains = connected_components(graph.reach, directed=False)[1]
    boxes, top = list[Box](), 0.0
    for chain in np.unique(chains):
        living, deaths = (np.flatnonzero((chains == chain) & (dead == final)) for final in (False, True))
        own = _living_boxes(living, column)
        if len(deaths) == 1 and (graph.target == deaths[0]).sum() >= _CROWDED:
            own += _bars(own, int(deaths[0]), graph.source[graph.target == deaths[0]])
        else:
            own += _death_boxes(own, deaths, graph, column)
        heights = [box.centre[1] for box in own]
        boxes += [box._replace(centre=box.centre + np.array([0, top - max(heights)])) for box in own]
        top -= np.ptp(heights) + 0.65
    return boxes


def inches(boxes: list[Box]) -> tuple[float, float]:
    """The width and the height at which a diagram reads well."""
    columns, rows = np.ptp([box.centre for box in boxes], axis=0)
    return 1.5 * (columns + 1), 1.1 + 1.5 * rows


def _living_boxes(living: Ints, column: Floats) -> list[Box]:
    boxes = list[Box]()
    for x in np.unique(column[living]):
        states = living[column[living] == x]
        heights = _ROW * ((len(states) - 1) / 2 - np.arange(len(states)))
        boxes += [Box(int(state), np.array([x, y])) for state, y in zip(states, heights, strict=True)]
    return boxes


def _death_boxes(living: list[Box], deaths: Ints, graph: Graph, column: Floats) -> list[Box]:
    """Each is under the middle of the states that lead to it, as far as there is room."""
    y, left, boxes = min((box.centre[1] for box in living), default=0.0) - 0.9, -np.inf, []
    sources = [graph.source[graph.target == state] for state in deaths]
    for x, state in sorted(zip([column[own].sum() / max(len(own), 1) for own in sources], deaths, strict=True)):
        left = max(x, left + 0.8)
        boxes.append(Box(int(state), np.array([left, y])))
    return boxes


def _bars(living: list[Box], death: int, sources: Ints) -> list[Box]:
    """One below, and for states with another under them, the same death again above."""
    edge, bars = max(box.centre[1] for box in living) + 0.62, []
    for side in (1, -1):
        own = [box for box in living if box.state in sources and (box.centre[1] > 0) == (side > 0)]
        if own:
            left, right = own[0].centre[0], own[-1].centre[0]
            centre, half = [(left + right) / 2, side * edge], [(right - left) / 2 + _HALF_BOX[0], _HALF_BAR]
            bars.append(Box(death, np.array(centre), np.array(half), tuple(box.state for box in own)))
    return bars


def route(boxes: list[Box], source: int, target: int, two_way: bool) -> Floats:
    """Points from box to box, on the straightest curve that misses the other boxes and any opposite arrow."""
    first = next(box for box in boxes if box.state == source)
    last = max((box for box in boxes if box.state == target), key=lambda box: source in box.sources)
    start = first.centre
    end = np.array([start[0], last.centre[1]]) if source in last.sources else last.centre
    side = (end - start)[::-1] * [-1, 1] / np.linalg.norm(end - start)
    others = [box for box in boxes if box is not first and box is not last]
    bends = _BENDS if two_way else [0, *(sign * bend for bend in _BENDS[1:] for sign in (1, -1))]
    curves = [(1 - _ALONG) * start + _ALONG * end + 2 * _ALONG * (1 - _ALONG) * bend * side for bend in bends]
    curve = min(curves, key=lambda own: sum(box.holds(own, 0.04).sum() for box in others))
    return np.asarray(curve[~(first.holds(curve, 0.01) | last.holds(curve, 0.01))])


def label_places(curves: list[Floats], halves: list[Floats], boxes: list[Box]) -> list[Floats]:
    """For labels of these half sizes, the point on each arrow that is clear of all else and nearest its middle."""
    placed = dict[int, tuple[Floats, Floats]]()
    lengths = [np.linalg.norm(curve[-1] - curve[0]) for curve in curves]
    for number in np.argsort(lengths, kind="stable"):  # The short have less choice.
        curve, half = curves[number], halves[number]
        spots = curve[(len(curve) * _SPOTS).astype(int)]
        arrows = [(point, np.zeros(2)) for other in curves if other is not curve for point in other[::2]]
        arrows.append((curve[-1], np.full(2, _ARROWHEAD)))
        centres, sizes = map(
            np.array, zip(*arrows, *((box.centre, box.half) for box in boxes), *placed.values(), strict=True)
        )
        gaps = ((np.abs(spots[:, None] - centres) - sizes - half) / half[1]).max(axis=2).min(axis=1)
        placed[int(number)] = spots[gaps.clip(max=3).argmax()], half
    return [placed[number][0] for number in range(len(curves))]
