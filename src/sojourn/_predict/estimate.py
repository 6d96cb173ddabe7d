"""Figures that carry their draws, so that any function of them has an interval too."""

import html
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from sojourn._errors import InputError, suggestion, warn
from sojourn._estimate.intervals import tails
from sojourn._estimate.summary import number
from sojourn._predict.source import PROBE
from sojourn._types import Floats

_FIGURES = ["estimate", "lower", "upper"]
FIGURES_ARE = "Figures are "  # How the footnote that gives their unit begins.
_HUGE = 1e300  # Stands for infinity among the draws, between which a quantile cannot interpolate.


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A table of figures with intervals. Estimates combine with +, -, * and /, draw by draw."""

    _labels: pd.DataFrame
    _point: Floats  # [rows, 1]
    _probes: Floats  # [rows, 2, flat directions]
    _draws: Floats  # [rows, draws]
    _level: float
    _streams: dict[str, int]  # The seed of the draws, for each fit that contributed.
    _by_median: bool  # For a posterior, the figure is the median of its draws.
    _time_name: str
    _footnotes: tuple[str, ...] = ()  # What the figures' units are, and what else they rest on.
    _undrawn: bool = False  # The figures are uncertain, but no draws were asked for.

    __array_ufunc__ = None  # So that a NumPy number on the left defers to the methods below.

    @property
    def draws(self) -> Floats:
        """[rows, draws]: each figure under each parameter draw."""
        return self._draws.copy()

    def table(self) -> pd.DataFrame:
        """The labels, then `estimate`, `lower` and `upper`.

        The interval is NaN where there are no draws, or where the data do not determine the figure.
        """
        lower = upper = np.full(len(self._point), np.nan)
        if self._draws.shape[1]:
            with np.errstate(invalid="ignore"):
                bounds = np.quantile(self._draws.clip(-_HUGE, _HUGE), tails(self._level), axis=1)
                slope = np.abs(self._probes[:, 0] - self._probes[:, 1]).max(axis=1, initial=0) / (2 * PROBE)
                loose = slope > 0.01 * (bounds[1] - bounds[0]) + 1e-8 * np.abs(self._point[:, 0])
            bounds = np.where(np.abs(bounds) > _HUGE / 1e10, np.copysign(np.inf, bounds), bounds)
            lower, upper = np.where(loose, np.nan, bounds)
        point = np.median(self._draws, axis=1) if self._by_median and self._draws.size else self._point[:, 0]
        return self._labels.assign(estimate=point, lower=lower, upper=upper)

    def where(self, labels: dict[str, Any] | None = None, /, **more: Any) -> Self:
        """The rows with the given labels, as in `where(state="dementia")` or `where({"from": "mci"})`."""
        keep = np.ones(len(self._labels), bool)
        for name, value in ((labels or {}) | more).items():
            if name not in self._labels:
                raise InputError(f'The table has no label "{name}". {suggestion(name, self._labels)}')
            if not (keep := keep & self._labels[name].isin(np.atleast_1d(value).tolist()).to_numpy()).any():
                raise InputError(f'No row has {name} = "{value}". {suggestion(value, self._labels[name].unique())}')
        return self._take(np.flatnonzero(keep))

    def _take(self, rows: Any) -> Self:
        arrays = {name: getattr(self, name)[rows] for name in ("_point", "_probes", "_draws")}
        return replace(self, _labels=self._labels.iloc[rows].reset_index(drop=True), **arrays)

    def _combine(self, other: object, operation: Callable[[Any, Any], Any], sign: str) -> Self:
        if isinstance(other, Real):
            with np.errstate(all="ignore"):
                arrays = {
                    name: operation(getattr(self, name), float(other)) for name in ("_point", "_probes", "_draws")
                }
            footnotes = _without_units(self._footnotes) if sign in "*/" else self._footnotes
            return replace(self, **arrays, _footnotes=footnotes)
        if not isinstance(other, Estimate):
            return NotImplemented  # type: ignore[no-any-return]
        labels, mine, theirs = _align(self._labels, other._labels, sign)
        left, right = self._take(mine), other._take(theirs)
        together = _check_streams(left, right)
        draws = [side._draws if side._draws.shape[1] else side._point for side in (left, right)]
        with np.errstate(all="ignore"):
            if together:
                probes = operation(left._probes, right._probes)
            else:
                sides = (operation(left._probes, right._point[:, None]), operation(left._point[:, None], right._probes))
                probes = np.concatenate(sides, axis=2)
            point = operation(left._point, right._point)
            sample = operation(*draws) if left._draws.size or right._draws.size else left._draws
        if undrawn := left._undrawn or right._undrawn:
            if sample.size:
                warn("One of the estimates was made with draws=0, so the result has no interval.")
            sample = sample[:, :0]
        return type(self)(
            labels,
            point,
            probes,
            sample,
            self._level,
            left._streams | right._streams,
            left._by_median or right._by_median,
            self._time_name,
            _combined_footnotes(left, right, sign),
            undrawn,
        )

    def __add__(self, other: Self | float) -> Self:
        return self._combine(other, operator.add, "+")

    def __sub__(self, other: Self | float) -> Self:
        return self._combine(other, operator.sub, "-")

    def __mul__(self, other: Self | float) -> Self:
        return self._combine(other, operator.mul, "*")

    def __truediv__(self, other: Self | float) -> Self:
        return self._combine(other, operator.truediv, "/")

    def __rsub__(self, other: float) -> Self:
        return self._combine(other, lambda mine, theirs: theirs - mine, "-")

    def __rtruediv__(self, other: float) -> Self:
        return self._combine(other, lambda mine, theirs: theirs / mine, "/")

    __radd__ = __add__
    __rmul__ = __mul__

    @property
    def _footnote(self) -> str:
        return " ".join(self._footnotes)

    def _shown(self) -> pd.DataFrame:
        table = self.table()
        shown = table.assign(**{name: table[name].map(number) for name in _FIGURES})
        shown.loc[table["estimate"].isna(), "estimate"] = "undefined"
        shown.loc[table["estimate"].notna() & table["lower"].isna(), "lower"] = "undetermined"
        return shown if self._draws.shape[1] else shown.drop(columns=_FIGURES[1:])

    def __repr__(self) -> str:
        return f"{self._shown().to_string(index=False)}\n{self._footnote}".rstrip()

    def _repr_html_(self) -> str:
        return self._shown().to_html(index=False, border=0) + f"<p>{html.escape(self._footnote)}</p>"


def _without_units(footnotes: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(text for text in footnotes if not text.startswith(FIGURES_ARE))


def _combined_footnotes(left: Estimate, right: Estimate, sign: str) -> tuple[str, ...]:
    """A product or a ratio is no longer in the unit of its parts. A sum must be of parts in one unit."""
    footnotes = tuple(dict.fromkeys([*left._footnotes, *right._footnotes]))
    if sign in "*/":
        return _without_units(footnotes)
    if len(units := [text for text in footnotes if text.startswith(FIGURES_ARE)]) > 1:
        warn(f"The two estimates are not in one unit. {' '.join(units)}")
    return footnotes


def _check_streams(left: Estimate, right: Estimate) -> bool:
    """Whether two estimates rest on the same fits. Refuses draws that cannot be paired."""
    sizes = {side._draws.shape[1] for side in (left, right)} - {0}
    if len(sizes) > 1 or any(right._streams.get(fit, seed) != seed for fit, seed in left._streams.items()):
        raise InputError("Two estimates can be combined only if they were made with the same seed and number of draws.")
    if left._draws.size and right._draws.size and left._streams.keys().isdisjoint(right._streams):
        warn("The two estimates come from different fits. The interval takes those to be from independent data.")
    return left._streams == right._streams and left._probes.shape == right._probes.shape


def _align(left: pd.DataFrame, right: pd.DataFrame, sign: str) -> tuple[pd.DataFrame, Any, Any]:
    """Pair rows by the labels that vary in both tables: (labels, rows of the left, rows of the right)."""
    keys = [name for name in left if name in right and left[name].nunique() > 1 and right[name].nunique() > 1]
    sides = [side[keys].assign(**{f"row {n}\0": np.arange(len(side))}) for n, side in enumerate((left, right))]
    pairs = sides[0].merge(sides[1], on=keys) if keys else sides[0].merge(sides[1], how="cross")
    mine, theirs = pairs["row 0\0"].to_numpy(), pairs["row 1\0"].to_numpy()
    if len(pairs) != max(len(left), len(right)) or (len(set(mine)), len(set(theirs))) != (len(left), len(right)):
        raise InputError("The two estimates have rows that do not match. Pick rows with .where(...) first.")
    labels, others = left.iloc[mine].reset_index(drop=True), right.iloc[theirs].reset_index(drop=True)
    for name in others:
        if name not in labels:
            labels[name] = others[name]
        elif not labels[name].equals(others[name]):
            labels[name] = [f"({a}) {sign} ({b})" for a, b in zip(labels[name], others[name], strict=True)]
    return labels, mine, theirs
