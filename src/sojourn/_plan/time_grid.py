"""The times since enrolment, in years, at which a trial's people are counted.

Events that come at any moment are integrated over panels of three Gauss nodes. Those that come at a visit, or at the
end of a cycle, are tied.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy import sparse

from sojourn._indexing import ragged_range
from sojourn._types import Bools, Floats, Ints

SAME_TIME = 1e-7
_NODES, _WEIGHTS = (legendre.leggauss(3)[0] + 1) / 2, legendre.leggauss(3)[1] / 2
_POINTS = np.array([0, *_NODES, 1])
_TO_POWERS = np.linalg.inv(np.vander(_POINTS, increasing=True))
# From a cumulative curve at a panel's points, to the events that each node stands for.
_TO_EVENTS = _WEIGHTS[:, None] * polynomial.polyval(_NODES, polynomial.polyder(_TO_POWERS)).T
# From what each node stands for, to the integral up to each node: less the running sum that takes half of its own.
_TO_NODES = polynomial.polyval(_NODES, polynomial.polyint(np.linalg.inv(np.vander(_NODES, increasing=True)))).T
_BEYOND_RUNNING_SUM = _TO_NODES / _WEIGHTS - np.tri(3) + np.eye(3) / 2
_GAUSS_LESS_SIMPSON = np.array([0, *_WEIGHTS, 0]) - np.array([1, 0, 4, 0, 1]) / 6
_CELLS_IN_A_PANEL = 32


class Counts(NamedTuple):
    """Shares of the enrolled, if nobody were censored. Each is [ends, ...]."""

    followed: Floats  # Alive and at risk, just before any visit.
    dated: Floats  # Have had an endpoint that counts when it happens.
    confirmed: Floats  # Have theirs confirmed at this visit.

    @property
    def reached(self) -> Floats:
        return np.asarray(self.dated + self.confirmed.cumsum(axis=0))


@dataclass(frozen=True, eq=False)
class Steps:
    """The moments at which endpoints are counted, in order."""

    end: Ints
    tied: Bools  # Otherwise it is a node, and stands for part of a panel.
    from_dated: sparse.csr_array  # [steps, ends]
    within_panels: sparse.csr_array  # [steps, steps]

    def at_risk_and_events(self, counts: Counts) -> tuple[Floats, Floats]:
        """[steps, draws] each, from counts [ends, draws]."""
        dated = self.from_dated @ counts.dated
        return counts.followed[self.end] + dated * self.tied[:, None], dated + counts.confirmed[self.end]

    def summed_to_middles(self, values: Floats) -> Floats:
        return np.asarray(values.cumsum(axis=0) - values / 2 + self.within_panels @ values)


@dataclass(frozen=True, eq=False)
class TimeGrid:
    marks: Floats  # Times that must be among the ends, from 0.
    visit_times: Floats
    stopping_rate: float = 0.0
    bounds: Floats | None = None  # Of the panels, among which are the marks and the visits.
    cycle: float | None = None
    stopping_width: float = 0.5

    @cached_property
    def _counted(self) -> Floats:
        """The ends, but for those at which people only stop treatment."""
        if self.cycle:
            return self.cycle * np.arange(round(self.marks[-1] / self.cycle) + 1)
        if self.bounds is None:
            return merged(self.marks, self.visit_times)
        return np.append(self._panel_points[:, :-1].ravel(), self.bounds[-1])

    @property
    def _panel_points(self) -> Floats:
        assert self.bounds is not None
        return np.asarray(self.bounds[:-1, None] + np.diff(self.bounds)[:, None] * _POINTS)

    @cached_property
    def ends(self) -> Floats:
        counted = self._counted
        if self.cycle or not self.stopping_rate:
            return counted
        gaps = np.diff(counted)
        parts = 2 * np.ceil(gaps / self.stopping_width).astype(int)
        gap, number = ragged_range(parts)
        return np.append(counted[gap] + gaps[gap] * number / parts[gap], counted[-1])

    def place(self, times: Floats) -> Ints:
        """The nearest of the ends."""
        return np.searchsorted((self.ends[:-1] + self.ends[1:]) / 2, times)

    @cached_property
    def visits(self) -> Bools:
        return np.isin(np.arange(len(self.ends)), self.place(self.visit_times))

    @property
    def stopping(self) -> Floats:
        """The share of those on treatment who stop at each end.

        A cycle takes the treatment as it is at its start. Otherwise this is Simpson's rule for the time of stopping.
        """
        ends, rate = self.ends, self.stopping_rate
        if self.cycle or not rate:
            return -np.expm1(-rate * np.diff(ends, prepend=0))
        left = np.exp(-rate * ends).clip(1e-300)
        thirds = np.array([left[:-1:2], 4 * left[1::2], left[2::2]])
        thirds *= (left[:-1:2] - left[2::2]) / thirds.sum(axis=0)
        stops = np.zeros(len(ends))
        stops[:-1:2], stops[1::2] = thirds[:2]
        stops[2::2] += thirds[2]
        return np.asarray(stops / (stops[::-1].cumsum()[::-1] + left[-1]))

    @cached_property
    def steps(self) -> Steps:
        ends = len(self.ends)
        from_dated, within = sparse.lil_array((ends, ends)), sparse.lil_array((ends, ends))
        tied, nodes = self.visits.copy(), np.zeros(ends, bool)
        if self.cycle:
            tied[1:] = True
            from_dated = sparse.eye_array(ends) - sparse.eye_array(ends, k=-1)
        for points in () if self.bounds is None else self.place(self._panel_points):
            nodes[points[1:-1]] = True
            from_dated[np.ix_(points[1:-1], points)] = _TO_EVENTS
            within[np.ix_(points[1:-1], points[1:-1])] = _BEYOND_RUNNING_SUM
        end = np.flatnonzero(tied | nodes)
        return Steps(end, tied[end], sparse.csr_array(from_dated)[end], sparse.csr_array(within)[end][:, end])

    def with_rough_panels_halved(self, curves: Floats, tolerance: float) -> Self:
        """Those in which Simpson's rule and Gauss's disagree on some curve [ends, curves], by a share of its range."""
        if self.bounds is None:
            return self
        widths = np.diff(self.bounds)
        error = np.abs(_GAUSS_LESS_SIMPSON @ curves[self.place(self._panel_points)]) * widths[:, None]
        rough = (error > (tolerance * np.ptp(curves, axis=0) + 1e-12) * self.bounds[-1]).any(axis=1)
        middles = (self.bounds[:-1] + widths / 2)[rough]
        return replace(self, bounds=merged(self.bounds, middles)) if rough.any() else self

    def events_by_cell(self, counts: Counts) -> tuple[Floats, Floats, Floats]:
        """(The middles of short cells of time, their widths, the events in each [cells, draws]). Ties have no width."""
        steps = self.steps
        times, events = self.ends[steps.end][steps.tied], steps.at_risk_and_events(counts)[1][steps.tied]
        if self.bounds is None:
            return times, 0 * times, events
        shares = np.linspace(0, 1, _CELLS_IN_A_PANEL + 1)
        to_cells = np.diff(polynomial.polyval(shares, _TO_POWERS).T, axis=0)
        dated = (to_cells @ counts.dated[self.place(self._panel_points)]).reshape(-1, counts.dated.shape[1])
        widths = np.repeat(np.diff(self.bounds) / _CELLS_IN_A_PANEL, _CELLS_IN_A_PANEL)
        return np.append(times, widths.cumsum() - widths / 2), np.append(0 * times, widths), np.vstack([events, dated])


def merged(*times: Floats) -> Floats:
    """In order, and with one for any that differ only by rounding."""
    every = np.sort(np.concatenate(times))
    return np.asarray(every[np.diff(every, prepend=-np.inf) > SAME_TIME])
