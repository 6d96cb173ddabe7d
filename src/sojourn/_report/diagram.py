"""The states and transitions of a model, as boxes and arrows."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path

from sojourn._api.loading import ModelSource, open_source
from sojourn._api.predicting import predict
from sojourn._model.death import dead_states
from sojourn._model.rules import rules_of
from sojourn._model.spec import Model, graph_of, time_scale_of, words_of_model
from sojourn._model.stays import stay_transitions
from sojourn._model.words import capitalised
from sojourn._report.diagram_layout import Box, boxes_of, inches, label_places, route
from sojourn._report.style import axes, plain
from sojourn._saved.fitted import Fitted, model_of
from sojourn._types import Floats

LEAST_CHANCE = 0.005  # An ordered probit gives every move some chance, and all those arrows would hide the rest.
_LETTER = 0.62  # The usual width, as a share of the type's size.


def diagram(
    model: ModelSource, profile: Mapping[str, Any] | None = None, *, at: float | None = None, ax: Axes | None = None
) -> Axes:
    """The state diagram. Given a time `at`, arrows show their rates for the `profile`, or their chances in a cycle.

    Advancing columns are as the profile sets them. In an ordered probit, chances below 0.005 get no arrow. A death
    with many arrows is a bar, which may stand both above and below.
    """
    opened = open_source(model)
    graph, dead = graph_of(model_of(opened)), dead_states(model_of(opened))
    figures = list[str]()
    drawn = np.ones(len(graph.source), bool)
    if at is not None:
        prediction = predict(model, profile, draws=0)
        if rules_of(model_of(opened)).has_rates:
            markov, values = ~stay_transitions(model_of(opened)), np.full(len(drawn), np.nan)
            if markov.any():
                rates = prediction.rates(at, np.array(graph.transitions)[markov], start=at)
                values[markov] = rates.table()["estimate"]
        else:
            matrix = prediction.matrices(at, start=at).table()["estimate"].to_numpy().reshape(len(dead), len(dead))
            values = matrix[graph.source, graph.target]
            drawn = (values >= LEAST_CHANCE) | rules_of(model_of(opened)).lists_its_moves
        figures = list(map(_figure, values[drawn]))
    boxes = boxes_of(graph, dead)
    moves = list(zip(graph.source[drawn], graph.target[drawn], strict=True))
    curves = [route(boxes, source, target, (target, source) in moves) for source, target in moves]
    width, height = inches(boxes)
    if ax is None:
        width *= max(1, max(map(len, figures), default=0) / 5)  # Long figures need longer arrows.
        ax = axes(ax, size=(max(7.5, width), max(height, min(4, height * 7.5 / width)) + 0.3 * bool(figures)))
        if figures:
            ax.set_title(plain(capitalised(meaning_of_figures(opened))), fontsize="medium")
    unit = _set_limits(ax, boxes, curves)
    size = float(np.clip(unit[0] / 12, 3, 10))
    for box in boxes:
        name = words_of_model(model_of(opened)).state(graph.states[box.state])
        _draw_box(ax, box, name, "#E4E4E4" if dead[box.state] else "#DCEDF7", size, unit)
    for curve in curves:
        ends = [2 * curve[len(curve) // 2] - (curve[0] + curve[-1]) / 2, curve[-1]]
        arrow = Path([curve[0], *ends], [Path.MOVETO, Path.CURVE3, Path.CURVE3])
        ax.add_patch(FancyArrowPatch(path=arrow, arrowstyle="-|>", mutation_scale=11, color="#333333", linewidth=0.9))
    if figures:
        halves = [np.array([_LETTER * len(figure), 1.2]) * (size - 1) / unit / 2 for figure in figures]
        for (x, y), figure in zip(label_places(curves, halves, boxes), figures, strict=True):
            ax.text(x, y, figure, ha="center", va="center", size=size - 1, bbox={"fc": "white", "lw": 0, "pad": 0.8})
    return ax


def meaning_of_figures(source: Fitted | Model) -> str:
    """Of those on the arrows."""
    model = model_of(source)
    scale = time_scale_of(model)
    extent = source.record.data.ranges.get(scale.column) if isinstance(source, Fitted) else None
    meaning = f"rates per {scale.in_words(extent)[0]}" if rules_of(model).has_rates else "chances in one cycle"
    return meaning if rules_of(model).lists_its_moves else f"{meaning} of {LEAST_CHANCE} or more"


def _figure(value: float) -> str:
    if np.isnan(value):
        return "by stay"
    if 1e-5 <= value < 1e-4:  # As rates per day often are.
        return f"{value:.6f}"
    return f"{value:#.2g}".rstrip(".") if value else "0"


def _set_limits(ax: Axes, boxes: list[Box], curves: list[Floats]) -> Floats:
    """Returns how many printer's points a unit then is, across and up."""
    everything = np.vstack([*(box.centre + side * box.half for box in boxes for side in (-1, 1)), *curves])
    low, high = everything.min(axis=0) - 0.08, everything.max(axis=0) + 0.08
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set_axis_off()
    figure = ax.figure.canvas.figure
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    return np.asarray(np.array(ax.bbox.size) * 72 / figure.dpi / (high - low))


def _draw_box(ax: Axes, box: Box, name: str, colour: str, size: float, unit: Floats) -> None:
    width, height = 2 * box.half - 0.08
    left, bottom = box.centre - box.half + 0.04
    ax.add_patch(FancyBboxPatch((left, bottom), width, height, "round,pad=0.04", fc=colour))
    letters = (width + 0.08) * unit[0] / (_LETTER * size)
    lines = textwrap.wrap(name, max(int(letters), len(name) // 2 + 2), break_long_words=False) or [name]
    size *= min(1, letters / max(map(len, lines)), 2 * box.half[1] * unit[1] / (1.2 * size * len(lines)))
    ax.text(box.centre[0], box.centre[1], plain("\n".join(lines)), ha="center", va="center", size=size)
