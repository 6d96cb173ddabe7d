"""Choosing the grid on which smooth rates are solved, and checking its error."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn._data.observation import chain_of
from sojourn._engine.chain import Chain
from sojourn._engine.cubic import GAUSS, GAUSS_WEIGHTS, POINTS
from sojourn._engine.flows import Course, advance
from sojourn._errors import ConvergenceError
from sojourn._likelihood.design_matrix import DesignMatrix
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.structure import Structure, at_times
from sojourn._likelihood.timeline import Timeline
from sojourn._model.owners import covariates_of
from sojourn._model.spec import graph_of, time_scale_of
from sojourn._types import Floats

_MOST_CELLS = 5_000
_FIRST_TOLERANCE = 1e-6
_TIGHTER = 16
_TOO_SHARP = (
    "The rates change too sharply with time to be solved accurately at these values. "
    "Simplify the formulas in time, or set a [time] step."
)


def refine(
    timeline: Timeline,
    chain: Chain,
    log_rates: Callable[[Floats], Floats],
    tolerance: Callable[[Floats], Floats | float],
    occupied_from: Floats,
) -> Timeline:
    """Split each cell until halving it moves no transition probability by more than the tolerance at its start.

    `log_rates` gives [times, transitions, cases] for the cases that the grid must serve. `occupied_from` is the
    first time that someone is known to be in each state; before it, an error counts by the chance of being there.
    """
    cells, grid = timeline.cells, [timeline.grid]
    start, whole = cells[0], np.ptp(cells)
    low, high = cells[:-1], cells[1:]
    count = len(low)
    while len(low):
        if count > _MOST_CELLS:
            raise ConvergenceError(_TOO_SHARP)
        error, moves = _cell_errors(chain, log_rates, low, high, whole)
        # A bound on the chance of being in each state [cells, states, cases]: 1 if it is known to be occupied, and
        # otherwise the product of rate x time since the start along the likeliest path to it.
        moves *= ((high - start) / (high - low))[:, None, None]
        chance = np.repeat((high[:, None] > occupied_from)[:, :, None], moves.shape[2], axis=2).astype(float)
        for _ in range(chain.depth):
            arriving = np.minimum(chance[:, chain.source] * moves, 1)
            np.maximum.at(chance.swapaxes(0, 1), chain.target, arriving.swapaxes(0, 1))
        # A cell cannot be narrower than rounding allows, which matters beside a rate that is infinite at 0.
        roomy = high - low > np.maximum(1e-12 * np.abs(low), 1e-100 * whole)
        split = ((error * chance).max(axis=(1, 2)) > tolerance(low)) & roomy
        if (split & (low == start) & (high - low < 4e-100 * whole)).any():
            raise ConvergenceError(_TOO_SHARP)
        middle = (low[split] + high[split]) / 2
        low = np.append(low[split], middle)
        high = np.append(middle, high[split])
        grid += [low, high]
        count += len(middle)
    return replace(timeline, grid=np.unique(np.concatenate(grid)))


def _cell_errors(
    chain: Chain, log_rates: Callable[[Floats], Floats], low: Floats, high: Floats, whole: float
) -> tuple[Floats, Floats]:
    """(The most that halving changes a result [cells, from, cases], rate x time [cells, transitions, cases])

    The results are the transition probabilities, and the times in each state as shares of the `whole` grid. Only
    the times show an error in a cell that nobody survives.
    """
    states, transitions, cells, span = len(chain.group), len(chain.source), len(low), high - low
    shares = np.concatenate([GAUSS, GAUSS / 2, (1 + GAUSS) / 2])  # The points of a cell, and of each half.
    times = low + shares[:, None] * span
    log_moves = log_rates(times.ravel()).reshape(*times.shape, transitions, -1) + np.log(span)[:, None, None]
    # The kernel takes an item for each cell, case and starting state.
    by_item = np.repeat(log_moves.transpose(0, 2, 1, 3).reshape(len(shares), transitions, -1), states, axis=2)
    start = np.tile(np.eye(states), by_item.shape[2] // states)
    points = np.arange(len(shares)).reshape(3, POINTS)
    at_once = advance(chain, Course(np.ones(1), points[:1], np.array([0])), by_item, start)
    halved = advance(chain, Course(np.full(2, 0.5), points[1:], np.array([-1, 0])), by_item, start)

    def change(first: Floats, second: Floats) -> Floats:
        return np.asarray(np.abs(first - second).max(axis=(0, 1)).reshape(cells, -1, states).transpose(0, 2, 1))

    in_time = change(at_once.time, halved.time) * (span / whole)[:, None, None]
    error = np.maximum(change(at_once.occupancy, halved.occupancy), in_time)
    return error, np.tensordot(GAUSS_WEIGHTS, np.exp(np.minimum(log_moves[:POINTS], 100)), axes=1)


def _occupied_from(likelihood: Likelihood) -> Floats:
    """The first time that a row, or the origin, allows each state."""
    model, visits = likelihood.structure.model, likelihood.visits
    first = np.where(visits.allowed, visits.time[:, None], np.inf).min(axis=0)
    if model.initial and model.initial.at is not None:
        first[graph_of(model).mask(model.initial.states)] = model.initial.at
    return np.asarray(first)


def solver_error(likelihood: Likelihood, working: Floats) -> float:
    """How far -2 log-likelihood moves when it is solved more finely."""
    return float(2 * np.abs(likelihood.finer_by_subject(working) - likelihood.by_subject(working)) @ likelihood.weight)


def accurate(
    likelihood: Likelihood, working: Floats, allowed: float = 0.0, most_steps: float = np.inf
) -> tuple[Likelihood, float | None]:
    """The likelihood on a grid that is fine enough at `working`, and its error there if rates are smooth.

    A larger error than the usual may be `allowed`, and the work may be limited.
    """
    if not likelihood.is_approximate:
        return likelihood, None
    tolerance = _FIRST_TOLERANCE
    while True:
        error = solver_error(likelihood, working)
        if error <= max(allowed, likelihood.tolerance):
            return likelihood, error
        if likelihood.steps > most_steps:
            raise ConvergenceError(_TOO_SHARP)
        if (finer := likelihood.with_finer_quadrature(working)) is not None:
            likelihood = finer
            continue
        before = likelihood.timeline
        if len(before.cells) * before.parts >= _MOST_CELLS or (np.isnan(error) and tolerance < _FIRST_TOLERANCE / 1e4):
            raise ConvergenceError(_TOO_SHARP)
        timeline = _refined(likelihood, working, tolerance)
        tolerance /= _TIGHTER
        if before.scale.advancing:  # A common grid can follow only the time. The rest is left to halving.
            likelihood = likelihood.on(timeline.halved())
            continue
        while len(timeline.grid) == len(before.grid) and tolerance > 1e-12:
            timeline = _refined(likelihood, working, tolerance)
            tolerance /= _TIGHTER
        likelihood = likelihood.on(timeline if len(timeline.grid) > len(before.grid) else before.halved())


def _refined(likelihood: Likelihood, working: Floats, tolerance: float) -> Timeline:
    chain, log_rates = chain_of(likelihood.structure.model), _log_rates_over_time(likelihood, working)
    return refine(likelihood.timeline, chain, log_rates, lambda _: tolerance, _occupied_from(likelihood))


def representative_cases(covariates: pd.DataFrame) -> pd.DataFrame:
    """A few rows to fit a grid to: some evenly spaced, and those with each covariate's extremes."""
    if covariates.columns.empty:
        return covariates[:1]
    values = [c.cat.codes if isinstance(c.dtype, pd.CategoricalDtype) else c for _, c in covariates.items()]
    ends = [int(pick(column)) for column in values for pick in (np.argmin, np.argmax)]
    return covariates.iloc[[*np.linspace(0, len(covariates) - 1, 6).astype(int), *ends]].drop_duplicates()


def design_over_time(structure: Structure, covariates: pd.DataFrame) -> Callable[[Floats], DesignMatrix]:
    """The rates' design [times x cases] for telling cases, whose advancing columns are held at their highest.

    Left to advance over the whole timeline, those would reach values that nobody has.
    """
    scale = time_scale_of(structure.model)
    names = covariates_of(structure.model, structure.rates.formulas)
    late = {name: covariates[name].max() for name in scale.advancing if name in names}
    cases = representative_cases(covariates[names].assign(**late))
    held = replace(scale, advancing=())
    return lambda times: structure.design(structure.rates, at_times(cases, held, times))


def by_case(log_rates: Floats, times: Floats) -> Floats:
    """[times, transitions, cases], from [times x cases, transitions]."""
    return log_rates.reshape(len(times), -1, log_rates.shape[1]).transpose(0, 2, 1)


def _log_rates_over_time(likelihood: Likelihood, working: Floats) -> Callable[[Floats], Floats]:
    visits = likelihood.visits
    # Last rows start no interval, but they show how far the advancing columns get.
    used = ~visits.last | visits.first | bool(likelihood.timeline.scale.advancing)
    design_at = design_over_time(likelihood.structure, visits.columns[used])
    number = likelihood.structure.rates.number
    scaling = likelihood.scalings[number]
    coefficients = likelihood.coefficients(working)[number]

    def log_rates(times: Floats) -> Floats:
        design = design_at(times)
        scaled = design._replace(matrix=scaling.apply(design.matrix))
        return by_case(scaled.linear_predictor(coefficients), times)

    return log_rates
