"""Choosing the grid on which smooth rates are solved, and checking its error."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn._data.observation import chain_of
from sojourn._engine.chain import Chain
from sojourn._engine.flows import Course, advance
from sojourn._errors import ConvergenceError
from sojourn._likelihood.design_matrix import DesignMatrix
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.structure import Structure, at_times
from sojourn._likelihood.timeline import Timeline
from sojourn._model.owners import covariates_of
from sojourn._model.spec import graph_of, time_scale_of
from sojourn._model.time_scale import TimeScale
from sojourn._types import Floats, Ints

_MOST_CELLS = 5_000
_FIRST_TOLERANCE = 1e-5
_TOO_SHARP = (
    "The rates change too sharply with time to be solved accurately at these values. "
    "Simplify the formulas in time, or set a [time] step."
)


def refine(
    timeline: Timeline,
    chain: Chain,
    rates: Callable[[Floats], Floats],
    tolerance: Callable[[Floats], Floats | float],
    occupied_from: Floats,
) -> Timeline:
    """Split each cell until halving it moves no transition probability by more than the tolerance at its start.

    `rates` gives [times, transitions, cases] for the cases that the grid must serve. `occupied_from` is the
    first time that someone is known to be in each state; before it, an error counts by the chance of being there.
    """
    edges = [timeline.edges]
    low = timeline.edges[:-1]
    high = timeline.edges[1:]
    while len(low):
        if sum(map(len, edges)) > _MOST_CELLS:
            raise ConvergenceError(_TOO_SHARP)
        error, moves = _cell_errors(timeline.scale, chain, rates, low, high)
        # A bound on the chance of being in each state [cells, states, cases]: 1 if it is known to be occupied, and
        # otherwise the product of rate x time since the start along the likeliest path to it.
        moves *= ((high - timeline.edges[0]) / (high - low))[:, None, None]
        chance = np.repeat((high[:, None] > occupied_from)[:, :, None], moves.shape[2], axis=2).astype(float)
        for _ in range(chain.depth):
            arriving = np.minimum(chance[:, chain.source] * moves, 1)
            np.maximum.at(chance.swapaxes(0, 1), chain.target, arriving.swapaxes(0, 1))
        # A cell cannot be narrower than rounding allows, which matters beside a rate that is infinite at 0.
        roomy = high - low > np.maximum(1e-12 * np.abs(low), 1e-100 * np.ptp(timeline.edges))
        split = ((error * chance).max(axis=(1, 2)) > tolerance(low)) & roomy
        if (split & (low == timeline.edges[0]) & (high - low < 4e-100 * np.ptp(timeline.edges))).any():
            raise ConvergenceError(_TOO_SHARP)
        middle = (low[split] + high[split]) / 2
        low = np.append(low[split], middle)
        high = np.append(middle, high[split])
        edges.append(middle)
    return replace(timeline, edges=np.unique(np.concatenate(edges)))


def _cell_errors(
    scale: TimeScale, chain: Chain, rates: Callable[[Floats], Floats], low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """(The most that halving changes a probability [cells, from, cases], rate x time [cells, transitions, cases])"""
    states, transitions, cells = len(chain.group), len(chain.source), len(low)
    # A cell has two Gauss points when it is taken whole, and four when it is halved.
    whole, halved = np.arange(2), np.arange(2, 6)
    both = [Timeline(scale, "smooth", np.empty(0), np.empty(0), parts).pieces(low, high) for parts in (1, 2)]
    times = np.hstack([pieces.time.reshape(cells, -1) for pieces in both]).ravel()
    spans = np.hstack([pieces.span.reshape(cells, -1) for pieces in both]).ravel()
    moves = np.minimum(rates(times) * spans[:, None, None], 1e50).reshape(cells, 6, transitions, -1)
    # The kernel takes an item for each cell, case and starting state.
    by_item = np.repeat(moves.transpose(1, 2, 0, 3).reshape(6, transitions, -1), states, axis=2)
    start = np.tile(np.eye(states), by_item.shape[2] // states)

    def probabilities(points: Ints) -> Floats:
        partner = points.reshape(-1, 2)[:, ::-1].ravel()
        course = Course(np.ones(len(points)), points, partner, record=np.where(points == points[-1], 0, -1))
        return np.asarray(advance(chain, course, by_item, start).occupancy[0])

    error = np.abs(probabilities(whole) - probabilities(halved)).max(axis=0).reshape(cells, -1, states)
    return error.transpose(0, 2, 1), moves[:, 2:].sum(axis=1)


def _occupied_from(likelihood: Likelihood) -> Floats:
    """The first time that a row, or the origin, allows each state."""
    model, visits = likelihood.structure.model, likelihood.visits
    first = np.where(visits.allowed, visits.time[:, None], np.inf).min(axis=0)
    if model.initial and model.initial.at is not None:
        first[graph_of(model).mask(model.initial.states)] = model.initial.at
    return np.asarray(first)


def tolerance_for(likelihood: Likelihood) -> float:
    """The error allowed in -2 log-likelihood, summed over subjects without regard to sign."""
    return float(likelihood.weight.mean() * max(2e-4, 1e-7 * len(likelihood.weight)))


def solver_error(likelihood: Likelihood, working: Floats) -> float:
    """How far -2 log-likelihood moves when every step is halved."""
    finer = likelihood.on(likelihood.timeline.halved())
    return float(2 * np.abs(finer.by_subject(working) - likelihood.by_subject(working)) @ likelihood.weight)


def accurate(likelihood: Likelihood, working: Floats) -> tuple[Likelihood, float | None]:
    """The likelihood on a grid that is fine enough at `working`, and its error there if rates are smooth."""
    if likelihood.timeline.mode != "smooth":
        return likelihood, None
    chain = chain_of(likelihood.structure.model)
    rates = _rates_over_time(likelihood, working)
    occupied_from = _occupied_from(likelihood)

    def refined(timeline: Timeline, tolerance: float) -> Timeline:
        return refine(timeline, chain, rates, lambda _: tolerance, occupied_from)

    tolerance = _FIRST_TOLERANCE
    while True:
        error = solver_error(likelihood, working)
        if error <= tolerance_for(likelihood):
            return likelihood, error
        before = likelihood.timeline
        if len(before.edges) * before.parts >= _MOST_CELLS or (np.isnan(error) and tolerance < _FIRST_TOLERANCE):
            raise ConvergenceError(_TOO_SHARP)
        timeline = refined(before, tolerance)
        tolerance /= 16  # What halving a step gains, in a method of the fourth order.
        if before.scale.advancing:  # A common grid can follow only the time. The rest is left to halving.
            likelihood = likelihood.on(timeline.halved())
            continue
        while len(timeline.edges) == len(before.edges) and tolerance > 1e-12:
            timeline = refined(before, tolerance)
            tolerance /= 16
        likelihood = likelihood.on(timeline if len(timeline.edges) > len(before.edges) else before.halved())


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
    """Rates [times, transitions, cases], from their logarithms [times x cases, transitions]."""
    return np.exp(np.minimum(log_rates, 200)).reshape(len(times), -1, log_rates.shape[1]).transpose(0, 2, 1)


def _rates_over_time(likelihood: Likelihood, working: Floats) -> Callable[[Floats], Floats]:
    visits = likelihood.visits
    # Last rows start no interval, but they show how far the advancing columns get.
    used = ~visits.last | visits.first | bool(likelihood.timeline.scale.advancing)
    design_at = design_over_time(likelihood.structure, visits.columns[used])
    number = likelihood.structure.rates.number
    scaling = likelihood.scalings[number]
    coefficients = likelihood.coefficients(working)[number]

    def rates(times: Floats) -> Floats:
        design = design_at(times)
        scaled = design._replace(matrix=scaling.apply(design.matrix))
        return by_case(scaled.linear_predictor(coefficients), times)

    return rates
