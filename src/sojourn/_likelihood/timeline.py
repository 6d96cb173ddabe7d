"""Cutting intervals into pieces within which the rates are constant."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from sojourn._data.life_tables import life_table_ages
from sojourn._engine.chain import GAUSS
from sojourn._errors import InputError
from sojourn._likelihood.structure import Structure
from sojourn._model.timing import depends_on_time, singular_at, time_dependence
from sojourn._types import Floats, Ints

MOST_STEPS = 100_000
_FIRST_CELLS = 8


class Pieces(NamedTuple):
    interval: Ints  # Every interval has at least one piece, if only of no length.
    span: Floats
    time: Floats  # When to take the rates.
    other: Floats  # The far Gauss point of a smooth piece, or NaN.


@dataclass(frozen=True, eq=False)
class Timeline:
    mode: Literal["steps", "visit", "smooth"]
    edges: Floats  # Intervals are cut here.
    held: Floats  # In "steps", when to take the rates of the cell before each edge, and of the last.
    parts: int = 1  # In "smooth", the number of Magnus steps per cut.

    @classmethod
    def of(cls, structure: Structure, start: float, end: float, at_visits: bool = True) -> Self:
        """A timeline from `start` to `end`. Without visits to hold rates at, step = "visit" is smooth."""
        model, formulas = structure.model, structure.rates.formulas
        step = model.time.step
        if not any(depends_on_time(formula, model.data.time) for formula in formulas):
            return cls("steps", np.empty(0), np.array([start]))
        if step == "visit" and at_visits:
            return cls("visit", np.empty(0), np.empty(0))
        if isinstance(step, float):
            if (end - start) / step > MOST_STEPS:
                raise InputError(
                    f"A [time] step of {step:g} makes {(end - start) / step:,.0f} steps from {start:g} to {end:g}, "
                    f"and the limit is {MOST_STEPS:,}. Take a longer step, or none for smooth rates."
                )
            numbers = np.arange(np.floor(start / step) - 1, np.floor(end / step) + 2)
            multiples = np.array([float(f"{number * step:.15g}") for number in numbers])  # 3 x 0.7 is 2.1
            return cls("steps", multiples[1:], multiples)
        found = time_dependence(formulas, model.data.time, structure.encoding)
        edges = np.array(sorted(t for t in found.breaks | life_table_ages(model.life_table) if start < t <= end))
        if found.smooth:
            shares = np.linspace(0, 1, _FIRST_CELLS + 1)
            if singular_at(formulas, model.data.time, start):
                # An even grid would hide from a search how fast the hazard mounts up beside the start.
                graded = 0.5 ** np.arange(4, 40)
                shares = np.append(shares, graded[graded * (end - start) > 1e-11 * abs(start)])
            return cls("smooth", np.union1d(edges, start + (end - start) * shares), np.empty(0))
        bounds = np.concatenate([[start], edges, [end]])
        return cls("steps", edges, (bounds[:-1] + bounds[1:]) / 2)

    def halved(self) -> Self:
        return replace(self, parts=2 * self.parts)

    def pieces(self, start: Floats, end: Floats) -> Pieces:
        first = np.searchsorted(self.edges, start, side="right")
        counts = np.maximum(np.searchsorted(self.edges, end, side="left") - first, 0) + 1
        interval, number = _expand(counts)
        cell, bounds = first[interval] + number, np.concatenate([[-np.inf], self.edges, [np.inf]])
        low = np.maximum(bounds[cell], start[interval])
        span = np.minimum(bounds[cell + 1], end[interval]) - low
        if self.mode != "smooth":
            return Pieces(interval, span, self.held[cell] if self.mode == "steps" else low, np.full(len(span), np.nan))
        cut, half = _expand(np.where(span > 0, 2 * self.parts, 1))
        width = span[cut] / self.parts
        early, late = (low[cut] + width * (half // 2 + share) for share in (GAUSS, 1 - GAUSS))
        return Pieces(interval[cut], width / 2, np.where(half % 2, late, early), np.where(half % 2, early, late))

    def at_end(self, start: Floats, end: Floats) -> Floats:
        """When to take the rate of a transition that ends an interval: just before it, if any time passes."""
        if self.mode == "visit":
            return start
        moment = np.where(end > start, np.nextafter(end, -np.inf), end)
        return moment if self.mode == "smooth" else self.held[np.searchsorted(self.edges, moment, side="right")]


def _expand(counts: Ints) -> tuple[Ints, Ints]:
    """For `counts[i]` entries of each i: (i, the entry's number within i)."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
