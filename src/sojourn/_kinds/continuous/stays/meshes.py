"""Choosing how far and how finely a follow-up with stays is solved."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from sojourn._engine.flows import Flows
from sojourn._errors import ConvergenceError
from sojourn._kinds.continuous.stays.following import Mesh
from sojourn._model.graph import Graph
from sojourn._predict.process import FollowUp, has_emptied, never_ends
from sojourn._types import Floats

_FINENESS = (
    (4, 1),
    (6, 1),
    (8, 1),
    (11, 1),
    (15, 1),
    (20, 1),
    (15, 2),
    (20, 2),
    (20, 4),
    (20, 8),
    (20, 16),
)  # Nodes, parts.
_IN_LAYERS = ((4, 1), (6, 2), (8, 3), (11, 4), (15, 6), (15, 12))  # Switches need shorter pieces, and not only nodes.
_RELATIVE, _ABSOLUTE = 1e-5, 1e-8  # What the next of those may change in a figure at the estimates.
_ABSOLUTE_IN_LAYERS = 1e-5
_LAST_RESORT, _FOR_DRAWS = 20, 100  # Times as much.
_EMPTY = 1e-9

Solver: TypeAlias = Callable[[Mesh, FollowUp], Flows]  # At the estimates, for one profile.


def fine_enough(solve: Solver, follow_up: FollowUp, mesh: Mesh) -> tuple[Flows, Mesh]:
    """(The flows on a mesh that agrees with the one before it, a rougher mesh for the draws)"""
    error = np.inf
    tried: list[tuple[Mesh, Flows]] = []
    for nodes, parts in _FINENESS if follow_up.layers is None else _IN_LAYERS:
        mesh = mesh._replace(nodes=nodes, parts=parts)
        try:
            tried.append((mesh, solve(mesh, follow_up)))
        except ConvergenceError:
            if error > _LAST_RESORT:
                raise
            break
        error = _error(tried[-2][1], tried[-1][1], follow_up) if len(tried) > 1 else np.inf
        if error <= 1:
            break
    if not error <= _LAST_RESORT:
        raise ConvergenceError("The rates change too sharply with stay() for this figure to be solved accurately.")
    rough = next(own for own, flows in tried if _error(flows, tried[-1][1], follow_up) <= _FOR_DRAWS)
    return tried[-1][1], rough


def _error(coarse: Flows, fine: Flows, follow_up: FollowUp) -> float:
    """As a multiple of what is allowed."""
    counted = slice(None) if follow_up.until_empty is None else follow_up.until_empty
    time = fine.time[:, counted]
    pairs = [
        (coarse.occupancy, fine.occupancy, 1.0),
        (coarse.moves, fine.moves, 1.0),
        (coarse.time[:, counted], time, time.max() or 1.0),
    ]
    size = np.abs(follow_up.initial[..., 0]).sum(axis=1).max() or 1.0
    size *= _ABSOLUTE if follow_up.layers is None else _ABSOLUTE_IN_LAYERS
    return max(float((np.abs(a - b) / (_RELATIVE * b + size * unit)).max()) for a, b, unit in pairs)


def for_life(solve: Solver, follow_up: FollowUp, graph: Graph, year: float, has_draws: bool) -> tuple[FollowUp, Mesh]:
    """Follow the estimates over pieces that double in length, until nearly nobody is left on the way."""
    start, on_the_way = follow_up.start, follow_up.until_empty
    assert on_the_way is not None
    for last in (
        *range(2, 10),
        12,
        16,
        22,
        30,
        40,
    ):  # Little by little, since a formula may not hold far beyond the data.
        spans = year * 2.0 ** np.arange(-8, last)
        rough = replace(follow_up, ends=start + spans, discount=0.0)
        occupancy = solve(Mesh(), rough).occupancy
        left = occupancy[:, on_the_way].sum(axis=1).max(axis=(1, 2, 3)) * np.exp(-follow_up.discount * spans)
        emptied = has_emptied(spans, left, _EMPTY, _RELATIVE / 10)
        if emptied[-1]:
            break
    else:
        raise never_ends(graph, on_the_way, occupancy[-1].max(axis=(1, 2, 3)))
    reached = int(np.argmax(emptied))
    spans, left = spans[: reached + 1], left[: reached + 1]
    moved = np.abs(occupancy[: reached + 1] - occupancy[0]).sum(axis=1).max(axis=(1, 2, 3))
    steep = np.append(False, left[1:] < 0.03 * left[:-1])
    cuts = np.concatenate([spans[moved > 0.2], 0.75 * spans[steep], spans[-1] * 8.0 ** np.arange(3)])
    mesh = Mesh(start + cuts, frozen_from=start + spans[-1])
    # Slower draws finish under the rates of that time.
    return replace(follow_up, ends=start + spans[-1:] * (8.0**3 if has_draws else 1.0)), mesh


def scaled_to(estimate: Floats, drawn: Floats) -> Floats:
    """Draws share most of the error of the first of them, which is at the estimates, and so can lose it."""
    near = (drawn[..., :1] > estimate / 2) & (drawn[..., :1] < 2 * estimate)
    scaled = drawn * np.divide(estimate, drawn[..., :1], out=np.ones_like(estimate), where=near)
    return np.where(near, scaled, (drawn - drawn[..., :1] + estimate).clip(0))
