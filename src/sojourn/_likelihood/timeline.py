"""Cutting intervals into pieces within which the rates are constant or smooth."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from sojourn._data.life_tables import life_table_ages
from sojourn._engine.cubic import GAUSS
from sojourn._errors import InputError
from sojourn._indexing import order_within, ragged_range, run_ends
from sojourn._likelihood.bumps import around_bumps
from sojourn._likelihood.structure import Structure
from sojourn._model.spec import time_scale_of
from sojourn._model.stays import stay_states
from sojourn._model.time_scale import TimeScale
from sojourn._model.timing import curve_values, curves_in, depends_on_time, singular_at, time_dependence
from sojourn._types import Bools, Floats, Ints

MOST_STEPS = 100_000
_FIRST_CELLS = 8
_AN_INSTANT = 1e-9  # In years.


class Pieces(NamedTuple):
    interval: Ints  # Every interval has at least one piece, if only of no length.
    span: Floats
    time: Floats  # When to take the rates: the middle, if they vary.
    varies: Bools

    def gauss_times(self) -> Floats:
        """[POINTS, pieces]. Where the rates do not vary, each is the piece's own time."""
        return np.asarray(self.time + (GAUSS[:, None] - 0.5) * (self.span * self.varies))

    def time_before(self) -> Floats:
        """From the start of each piece's interval to its own."""
        total = np.cumsum(self.span) - self.span
        return np.asarray(total - total[np.searchsorted(self.interval, self.interval)])

    def take(self, rows: Ints | Bools) -> "Pieces":
        return Pieces._make(own[rows] for own in self)


@dataclass(frozen=True, eq=False)
class Timeline:
    scale: TimeScale
    mode: Literal["steps", "smooth"]
    edges: Floats  # Intervals are cut here.
    held: Floats  # In "steps", when to take the rates of the cell before each edge, and of the last.
    # In "smooth", a stretch that is longer than one cell of this grid is cut at the grid's times as well.
    grid: Floats = field(default_factory=lambda: np.empty(0))
    parts: int = 1  # And then every piece is cut into this many.
    # Where the rates jump or bend in each advancing column. Each subject reaches those values at times of their own.
    own_breaks: dict[str, Floats] = field(default_factory=dict)
    nodes: int = 8  # In each piece, at which a state with stay() may be entered.
    at_rows: bool = False  # Rates are held from each row to the next, and the grid serves only before the first.

    @classmethod
    def of(cls, structure: Structure, start: float, end: float, cells: int = _FIRST_CELLS) -> Self:
        """A timeline from `start` to `end`, where there are no rows for step = "visit" to hold the rates at."""
        model, formulas = structure.model, structure.rates.formulas
        scale, step = time_scale_of(model), model.time.step
        if not any(depends_on_time(formula, scale) for formula in formulas):
            return cls(scale, "steps", np.empty(0), np.array([start]))
        if isinstance(step, float):
            multiples = _multiples(step, start, end)
            return cls(scale, "steps", multiples[1:], multiples)
        sparser = 5 if stay_states(model).any() else 1  # Its nodes are graded within each piece.
        found = time_dependence(formulas, scale, structure.encoding)
        ages = life_table_ages(model.life_table)
        found.breaks[scale.age] |= ages if scale.age_advances else {age * scale.per_year for age in ages}
        for name in scale.advancing:
            if singular_at(formulas, name, 0.0):
                found.breaks[name] |= set(0.5 ** np.arange(-3, 50, sparser))
        edges = np.array(sorted(time for time in found.breaks.pop(scale.column) if start < time <= end))
        own = {name: np.array(sorted(values)) for name, values in found.breaks.items() if values}
        if not found.smooth:
            return cls(scale, "steps", edges, _middles(start, edges, end), own_breaks=own)
        shares = np.linspace(0, 1, cells + 1)
        if singular_at(formulas, scale.column, start):
            # An even grid would hide from a search how fast the hazard mounts up beside the start.
            graded = 0.5 ** np.arange(3, 40, sparser)
            shares = np.append(shares, graded[graded * (end - start) > 1e-11 * abs(start)])
        grid, curves = np.unique(start + (end - start) * shares), curves_in(formulas, scale.column)
        if curves and len(grid) > 1:
            grid = around_bumps(grid, edges, partial(curve_values, curves, scale.column))
        return cls(scale, "smooth", edges, np.empty(0), grid, own_breaks=own)

    @classmethod
    def of_rows(cls, structure: Structure, begin: Floats, end: Floats, first: Bools) -> Self:
        """A timeline for the intervals that end at some rows, of which some are their subject's `first`."""
        scale = time_scale_of(structure.model)
        timed = any(depends_on_time(formula, scale) for formula in structure.rates.formulas)
        at_rows = timed and structure.model.time.step == "visit"
        if at_rows and not (end > begin)[first].any():
            return cls(scale, "steps", np.empty(0), begin[:1], at_rows=True)
        cells, gaps = _FIRST_CELLS, (end - begin)[end > begin]
        if timed and len(gaps):  # Most intervals should need no cut.
            roomy = (end.max() - begin.min()) / (1.25 * np.quantile(gaps, 0.75))
            cells = int(np.clip(roomy, _FIRST_CELLS // 2, _FIRST_CELLS))
        return replace(cls.of(structure, begin.min(), end.max(), cells), at_rows=at_rows)

    @property
    def cells(self) -> Floats:
        """In "smooth", the times of the grid and the edges together."""
        return np.union1d(self.grid, self.edges)

    def for_one(self, profile: pd.DataFrame, start: float, end: float) -> Self:
        """With the first profile's own breaks among the edges."""
        if not self.own_breaks:
            return self
        cuts = self._own_cuts(np.array([start]), np.array([end]), profile[:1])[1]
        edges = np.union1d(self.edges, cuts)
        return replace(self, edges=edges, held=_middles(start, edges, end), own_breaks={})

    def cut_at(self, times: Floats) -> Self:
        """The same rates, in pieces that also end at some times. Those that are held from a row stay whole."""
        edges = np.union1d(self.edges, times)
        cell = np.searchsorted(self.edges, np.append(-np.inf, edges), side="right")
        return replace(self, edges=edges, held=self.held[cell] if self.mode == "steps" else self.held)

    def halved(self) -> Self:
        return replace(self, parts=2 * self.parts)

    def pieces(
        self, start: Floats, end: Floats, covariates: pd.DataFrame | None = None, from_row: Bools | None = None
    ) -> Pieces:
        """Each interval has a row of `covariates` if there are own breaks, and says whether it starts `from_row`."""
        if not self.at_rows:
            return self._followed(start, end, covariates)
        assert from_row is not None
        interval, span, time, varies = self._followed(start, np.where(from_row, start, end), covariates)
        held = from_row[interval]
        return Pieces(
            interval,
            np.where(held, (end - start)[interval], span),
            np.where(held, start[interval], time),
            varies & ~held,
        )

    def most_pieces(self, start: Floats, end: Floats) -> float:
        """About how many `pieces` would make, without making them."""
        if self.at_rows:
            return float(len(start))
        cuts = float((np.searchsorted(self.edges, end) - np.searchsorted(self.edges, start)).sum())
        years = (end - start).sum() / self.scale.per_year
        cuts += sum(years * len(breaks) / max(np.ptp(breaks), 20.0) for breaks in self.own_breaks.values())
        if self.mode == "smooth":
            cells = self._cells_between(start, end)
            cuts = max(cuts, cells[cells > 1].sum())
        return (len(start) + cuts) * self.parts

    def at_end(self, start: Floats, end: Floats, from_row: Bools | None = None) -> Floats:
        """When to take the rate of a transition that ends an interval: just before it, if any time passes."""
        moment = np.where(end > start, np.nextafter(end, -np.inf), end)
        if self.own_breaks:
            moment = np.minimum(moment, end - np.minimum(_AN_INSTANT * self.scale.per_year, (end - start) / 2))
        elif self.mode == "steps":
            moment = self.held[np.searchsorted(self.edges, moment, side="right")]
        return np.where(from_row, start, moment) if self.at_rows and from_row is not None else moment

    def _followed(self, start: Floats, end: Floats, covariates: pd.DataFrame | None) -> Pieces:
        if not self.own_breaks:
            return self._on_grid(start, end)
        assert covariates is not None
        owner, cuts = self._own_cuts(start, end, covariates)
        interval = np.append(np.arange(len(start)), owner)
        low = np.append(start, cuts)
        order = order_within(interval, low)
        interval, low = interval[order], low[order]
        high = np.where(~run_ends(interval), np.roll(low, -1), end[interval])
        pieces = self._on_grid(low, high)
        return pieces._replace(interval=interval[pieces.interval])

    def _own_cuts(self, start: Floats, end: Floats, covariates: pd.DataFrame) -> tuple[Ints, Floats]:
        """(Interval, time) wherever an advancing column reaches a break strictly within an interval."""
        per_year = self.scale.per_year
        time = covariates[self.scale.column].to_numpy()
        owners, cuts = [], []
        for name, breaks in self.own_breaks.items():
            value = covariates[name].to_numpy(float)
            first = np.searchsorted(breaks, value + (start - time) / per_year, side="right")
            last = np.searchsorted(breaks, value + (end - time) / per_year, side="left")
            owner, number = ragged_range(np.maximum(last - first, 0))
            reached = breaks[first[owner] + number]
            cut = time[owner] + (reached - value[owner]) * per_year
            rounding = 1e-13 * (np.abs(reached) * per_year + np.abs(cut))
            inside = (cut > start[owner] + rounding) & (cut < end[owner] - rounding)
            owners.append(owner[inside])
            cuts.append(cut[inside])
        return np.concatenate(owners), np.concatenate(cuts)

    def _on_grid(self, start: Floats, end: Floats) -> Pieces:
        interval, low, high, cell = _cut(start, end, self.edges)
        if self.mode == "steps":
            time = low + (high - low) / 2 if self.own_breaks else self.held[cell]
            return Pieces(interval, high - low, time, np.zeros(len(low), bool))
        long = high - low > np.diff(self.grid).min(initial=np.inf)
        long[long] = self._cells_between(low[long], high[long]) > 1 + 1e-9
        stretch, low, high, _ = _cut(low, high, self.grid if long.any() else np.empty(0), long)
        piece, part = ragged_range(np.where(high > low, self.parts, 1))
        span = (high - low)[piece] / self.parts
        return Pieces(interval[stretch[piece]], span, low[piece] + span * (part + 0.5), span > 0)

    def _cells_between(self, start: Floats, end: Floats) -> Floats:
        number = np.arange(len(self.grid), dtype=float)
        return np.asarray(np.interp(end, self.grid, number) - np.interp(start, self.grid, number))


def _cut(start: Floats, end: Floats, times: Floats, chosen: Bools | bool = True) -> tuple[Ints, Floats, Floats, Ints]:
    """Cut the `chosen` intervals at some times. For each piece: (its interval, start, end, times up to its start)"""
    first = np.searchsorted(times, start, side="right")
    cuts = np.maximum(np.searchsorted(times, end, side="left") - first, 0) * chosen
    if not cuts.any():
        return np.arange(len(start)), start, end, first
    interval, number = ragged_range(cuts + 1)
    cell = first[interval] + number
    low = np.where(number == 0, start[interval], times.take(cell - 1, mode="clip"))
    high = np.where(number == cuts[interval], end[interval], times.take(cell, mode="clip"))
    return interval, low, high, cell


def _multiples(step: float, start: float, end: float) -> Floats:
    if (end - start) / step > MOST_STEPS:
        raise InputError(
            f"A [time] step of {step:g} makes {(end - start) / step:,.0f} steps from {start:g} to {end:g}, "
            f"and the limit is {MOST_STEPS:,}. Take a longer step, or none for smooth rates."
        )
    numbers = np.arange(np.floor(start / step) - 1, np.floor(end / step) + 2)
    return np.array([float(f"{number * step:.15g}") for number in numbers])  # 3 x 0.7 is 2.1


def _middles(start: float, edges: Floats, end: float) -> Floats:
    bounds = np.concatenate([[start], edges, [end]])
    return np.asarray((bounds[:-1] + bounds[1:]) / 2)
