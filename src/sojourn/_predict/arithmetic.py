"""Sums, differences, products and ratios of figures, draw by draw."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sojourn._errors import InputError, warn
from sojourn._predict.drawn_figures import DrawnFigures
from sojourn._printing.caption import Caption
from sojourn._types import Floats, Ints

FIGURES_ARE = "Figures are "  # How the footnote that gives their unit begins.
_RESULTS = {"+": "a sum", "-": "the first less the second", "*": "a product", "/": "the first over the second"}
Operation: TypeAlias = Callable[[Any, Any], Any]


@np.errstate(all="ignore")
def with_number(figures: DrawnFigures, number: float, operation: Operation, sign: str) -> DrawnFigures:
    result = figures.mapped(lambda array: operation(array, number))
    caption = figures.caption._replace(title="")
    return replace(result, caption=_without_units(caption) if sign in "*/" else caption)


def with_figures(first: DrawnFigures, second: DrawnFigures, operation: Operation, sign: str) -> DrawnFigures:
    labels, left_rows, right_rows = _align(first.labels, second.labels, sign)
    left, right = first.take(left_rows), second.take(right_rows)
    _check_streams(left, right)
    if left.streams.keys() != right.streams.keys():
        left, right = _shuffled(left), _shuffled(right)
    with np.errstate(all="ignore"):
        point = operation(left.point, right.point)
        perturbed, extremes = (_combined(left, right, name, operation) for name in ("perturbed", "extremes"))
        draws = left.draws
        if left.draws.size or right.draws.size:
            draws = operation(_draws_or_point(left), _draws_or_point(right))
    undrawn = left.undrawn or right.undrawn
    if undrawn:
        if draws.size:
            warn("One of the estimates was made with draws=0, so the result has no interval.")
        draws = draws[:, :0]
    return DrawnFigures(
        labels=labels,
        point=point,
        perturbed=perturbed,
        extremes=extremes,
        draws=draws,
        level=left.level,
        streams=left.streams | right.streams,
        by_median=left.by_median or right.by_median,
        caption=_combined_caption(left.caption, right.caption, sign),
        undrawn=undrawn,
    )


def _shuffled(figures: DrawnFigures) -> DrawnFigures:
    """Two cohorts that were resampled or sampled from one seed have correlated draws, until each has its own order.

    Figures from several fits have been shuffled already.
    """
    if len(figures.streams) != 1:
        return figures
    (digests,) = figures.streams
    order = np.random.default_rng(int(digests.cohort or digests.estimates, 16)).permutation(figures.draws.shape[1])
    return replace(figures, draws=figures.draws[:, order])


def _draws_or_point(figures: DrawnFigures) -> Floats:
    return figures.draws if figures.draws.shape[1] else figures.point


def _combined(left: DrawnFigures, right: DrawnFigures, name: str, operation: Operation) -> Floats:
    """Figures from the same fits move together. Otherwise each moves while the other stays."""
    of_left, of_right = getattr(left, name), getattr(right, name)
    if left.streams == right.streams and of_left.shape == of_right.shape:
        return np.asarray(operation(of_left, of_right))
    by_left = operation(of_left, right.point[:, None])
    by_right = operation(left.point[:, None], of_right)
    return np.concatenate([by_left, by_right], axis=2)


def _without_units(caption: Caption) -> Caption:
    return caption._replace(footnotes=tuple(text for text in caption.footnotes if not text.startswith(FIGURES_ARE)))


def _combined_caption(left: Caption, right: Caption, sign: str) -> Caption:
    """A product or a ratio is no longer in the unit of its parts. A sum must be of parts in one unit."""
    shared = [own for own in left.question if own in right.question]
    apart = [
        own._replace(text=f"{place}: {own.text}")
        for place, side in (("In the first", left), ("In the second", right))
        for own in side.question
        if own not in shared
    ]
    caption = left._replace(
        footnotes=tuple(dict.fromkeys([*left.footnotes, *right.footnotes])),
        title=f"{left.title}: {_RESULTS[sign]}" if left.title and left.title == right.title else "",
        question=(*shared, *apart),
        intervals=tuple(dict.fromkeys([*left.intervals, *right.intervals])),
    )
    if sign in "*/":
        return _without_units(caption)
    units = [text for text in caption.footnotes if text.startswith(FIGURES_ARE)]
    if len(units) > 1:
        warn(f"The two estimates are not in one unit. {' '.join(units)}")
    return caption


def _check_streams(left: DrawnFigures, right: DrawnFigures) -> None:
    """Refuse draws that cannot be paired."""
    sizes = {side.draws.shape[1] for side in (left, right)} - {0}
    if len(sizes) > 1 or any(right.streams.get(fit, seed) != seed for fit, seed in left.streams.items()):
        raise InputError("Two estimates can be combined only if they were made with the same seed and number of draws.")
    if left.draws.size and right.draws.size and left.streams.keys().isdisjoint(right.streams):
        warn("The two estimates come from different fits. The interval takes those to be from independent data.")


def _align(left: pd.DataFrame, right: pd.DataFrame, sign: str) -> tuple[pd.DataFrame, Ints, Ints]:
    """Pair rows by the labels that vary in both tables: (labels, rows of the left, rows of the right)."""
    keys = [name for name in left if name in right and left[name].nunique() > 1 and right[name].nunique() > 1]
    # No label can have these names.
    numbered_left = left[keys].assign(**{"left\0": np.arange(len(left))})
    numbered_right = right[keys].assign(**{"right\0": np.arange(len(right))})
    pairs = numbered_left.merge(numbered_right, on=keys) if keys else numbered_left.merge(numbered_right, how="cross")
    left_rows, right_rows = pairs["left\0"].to_numpy(), pairs["right\0"].to_numpy()
    all_used = len(set(left_rows)) == len(left) and len(set(right_rows)) == len(right)
    if len(pairs) != max(len(left), len(right)) or not all_used:
        raise InputError("The two estimates have rows that do not match. Pick rows with .where(...) first.")
    labels = left.iloc[left_rows].reset_index(drop=True)
    others = right.iloc[right_rows].reset_index(drop=True)
    for name in others:
        if name not in labels:
            labels[name] = others[name]
        elif not labels[name].equals(others[name]):
            labels[name] = [f"({a}) {sign} ({b})" for a, b in zip(labels[name], others[name], strict=True)]
    return labels, left_rows, right_rows
