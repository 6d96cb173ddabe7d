"""Finding narrow features of the formulas in time, which a solver's few points could pass by."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.polynomial import polyval

from sojourn._engine.cubic import GAUSS, POINTS, TO_POWERS
from sojourn._types import Floats

_SCANNED = 4096  # Times.
_MOST_HALVINGS = 9  # After which a cell is as narrow as the scan is fine.
_MISSED = 1e-3  # As a share of a curve's range.


@np.errstate(all="ignore")
def around_bumps(grid: Floats, edges: Floats, curves_at: Callable[[Floats], Floats]) -> Floats:
    """The grid, with each cell split until the cubic through its Gauss points follows some curves of time."""
    times = grid[0] + np.ptp(grid) * (np.arange(_SCANNED) + 0.5) / _SCANNED
    values = curves_at(times)
    allowed = _MISSED * np.ptp(np.nan_to_num(values, posinf=0, neginf=0), axis=1, keepdims=True) + 1e-12 * np.abs(
        values
    )
    for _ in range(_MOST_HALVINGS):
        cells = np.union1d(grid, edges)
        low, span = cells[:-1], np.diff(cells)
        at_points = curves_at((low + GAUSS[:, None] * span).ravel()).reshape(len(values), POINTS, len(low))
        cell = np.searchsorted(cells, times, side="right").clip(1, len(low)) - 1
        powers = (TO_POWERS @ at_points).swapaxes(0, 1)[..., cell]
        missed = np.abs(polyval((times - low[cell]) / span[cell], powers, tensor=False) - values) > allowed
        split = np.unique(cell[missed.any(axis=0)])
        if not len(split):
            break
        grid = np.unique(np.concatenate([grid, low[split], low[split] + span[split] / 2, cells[split + 1]]))
    return grid
