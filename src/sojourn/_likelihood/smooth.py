"""Choosing the grid on which smooth rates are solved, and checking its error."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sojourn._engine.chain import Chain
from sojourn._engine.flows import Course, advance
from sojourn._errors import ConvergenceError
from sojourn._likelihood.likelihood import Likelihood
from sojourn._likelihood.timeline import Timeline
from sojourn._model.owners import covariates_of
from sojourn._types import Floats

_MOST_CELLS = 5_000
_FIRST_TOLERANCE = 1e-5


def refine(timeline: Timeline, chain: Chain, rates: Callable[[Floats], Floats], tolerance: float) -> Timeline:
    """Split each cell until halving it moves no transition probability by more than `tolerance`.

    `rates` gives [times, transitions, cases] for the cases that the grid must serve.
    """
    edges, low, high = [timeline.edges], timeline.edges[:-1], timeline.edges[1:]
    while len(low) and sum(map(len, edges)) < _MOST_CELLS:
        whole, halves = (_cell_matrices(chain, rates, low, high, parts) for parts in (1, 2))
        # A cell cannot be narrower than rounding allows, which matters beside a rate that is infinite at 0.
        roomy = high - low > np.maximum(1e-12 * np.abs(low), 1e-100 * np.ptp(timeline.edges))
        split = (np.abs(whole - halves).max(axis=1) > tolerance) & roomy
        middle = (low[split] + high[split]) / 2
        low, high = np.append(low[split], middle), np.append(middle, high[split])
        edges.append(middle)
    return replace(timeline, edges=np.unique(np.concatenate(edges)))


def _cell_matrices(
    chain: Chain, rates: Callable[[Floats], Floats], low: Floats, high: Floats, parts: int
) -> Floats:
    """[cells, entries of the transition matrices of all cases]"""
    pieces = Timeline("smooth", np.empty(0), np.empty(0), parts).pieces(low, high)
    states, cells, number = len(chain.group), len(low), np.arange(2 * parts)
    moves = rates(pieces.time) * pieces.span[:, None, None]
    moves = moves.reshape(cells, 2 * parts, len(chain.source), -1).transpose(1, 2, 0, 3)
    moves = np.repeat(moves.reshape(2 * parts, len(chain.source), -1), states, axis=2)
    course = Course(np.ones(2 * parts), number, number ^ 1, np.where(number == number[-1], 0, -1))
    flows = advance(chain, course, moves, np.tile(np.eye(states), moves.shape[2] // states))
    return flows.occupancy[0].T.reshape(cells, -1)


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
    tolerance, rates = _FIRST_TOLERANCE, _telling_rates(likelihood, working)
    while not (error := solver_error(likelihood, working)) <= tolerance_for(likelihood):
        before = likelihood.timeline
        if len(before.edges) * before.parts >= _MOST_CELLS or (
            np.isnan(error) and tolerance < _FIRST_TOLERANCE
        ):
            raise ConvergenceError(
                "The rates change too sharply with time to be solved accurately at these values. "
                "Simplify the formulas in time, or set a [time] step."
            )
        timeline = before
        while timeline is before or (len(timeline.edges) == len(before.edges) and tolerance > 1e-12):
            timeline = refine(before, likelihood.blocks[0].chain, rates, tolerance)
            tolerance /= 16
        likelihood = likelihood.on(timeline if len(timeline.edges) > len(before.edges) else before.halved())
    return likelihood, error


def _telling_rates(likelihood: Likelihood, working: Floats) -> Callable[[Floats], Floats]:
    """Rates over time for a few of the subjects, among them those with extreme covariates."""
    structure, visits = likelihood.structure, likelihood.visits
    names = covariates_of(structure.model, structure.rates.formulas)
    used = visits.columns[names][~np.roll(visits.first, -1) | visits.first].reset_index(drop=True)
    numeric = used.select_dtypes("number")
    rows = [*np.linspace(0, len(used) - 1, 6).astype(int), *numeric.idxmin(), *numeric.idxmax()]
    cases = used.iloc[rows].drop_duplicates() if names else used.iloc[:1]
    (centre, scale), coefficients = likelihood.scalings[0], likelihood.coefficients(working)[0]

    def rates(times: Floats) -> Floats:
        frame = cases.iloc[np.tile(np.arange(len(cases)), len(times))].reset_index(drop=True)
        design = structure.design(
            structure.rates, frame.assign(**{structure.model.data.time: times.repeat(len(cases))})
        )
        predictor = design._replace(matrix=(design.matrix - centre) / scale).predictor(coefficients)
        return np.exp(np.minimum(predictor, 200)).reshape(len(times), len(cases), -1).transpose(0, 2, 1)

    return rates
