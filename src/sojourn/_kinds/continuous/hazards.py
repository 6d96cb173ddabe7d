"""Hazards within pieces of time, as polynomials in the share of the piece that has passed, for simulation."""

import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyval

from sojourn._engine.cubic import GAUSS_WEIGHTS, POINTS, TO_BERNSTEIN, TO_POWERS
from sojourn._engine.elementary import exponentials
from sojourn._indexing import ragged_range
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Pieces
from sojourn._model.frailty import FRAILTY, frail_transitions
from sojourn._model.spec import time_scale_of
from sojourn._types import Floats

_AT_MIDDLE = 0.5 ** np.arange(POINTS) @ TO_POWERS
_RELATIVE, _ABSOLUTE = 3e-4, 1e-8  # The error allowed in rate x time. That of its integral is about a tenth of it.
_MOST_HALVINGS = 12


def followed_closely(
    structure: Structure, parameters: Floats, covariates: pd.DataFrame, pieces: Pieces
) -> tuple[Pieces, Floats]:
    """(The pieces, halved until their cubics hold at their middles; rate x time [points, pieces, transitions])

    A likelihood needs only what a whole piece does, but the time of a move depends on the cubic throughout.
    There is one point if no rate varies.
    """
    coefficients = structure.rates.coefficients(parameters)
    moves = _moves(structure, coefficients, covariates, pieces)
    if len(moves) == 1:
        return pieces, moves
    for _ in range(_MOST_HALVINGS):
        error = np.abs(np.tensordot(_AT_MIDDLE, moves[:POINTS], axes=1) - moves[POINTS])
        poor = error > _RELATIVE * moves[POINTS] + _ABSOLUTE
        if not poor.any():
            break
        halve = poor.any(axis=1)
        whole, half = ragged_range(1 + halve)
        pieces, moves, new = pieces.take(whole), moves.take(whole, axis=1), halve[whole]
        pieces.span[new] /= 2
        pieces.time[new] += (half[new] - 0.5) * pieces.span[new]
        moves[:, new] = _moves(structure, coefficients, covariates, pieces.take(new))
    return pieces, moves[:POINTS]


def _moves(structure: Structure, coefficients: Floats, covariates: pd.DataFrame, pieces: Pieces) -> Floats:
    """[points, pieces, transitions]: rate x time at the Gauss points if any rate varies, and then at the middle."""
    scale = time_scale_of(structure.model)

    def at(times: Floats, frame: pd.DataFrame) -> pd.DataFrame:
        return scale.moved(frame.take(np.tile(pieces.interval, len(times))), times.ravel())

    middles = pieces.time[None]
    log_moves = structure.design(structure.rates, at(middles, covariates)).linear_predictor(coefficients)
    if FRAILTY in covariates:
        log_moves += np.outer(covariates[FRAILTY].to_numpy()[pieces.interval], frail_transitions(structure.model))
    log_moves = (log_moves + np.log(pieces.span)[:, None])[None]
    if pieces.varies.any():
        needed = [name for name in covariates if name in (*structure.varying.variables, scale.column)]
        values = structure.varying_values(at(np.vstack([pieces.gauss_times(), middles]), covariates[needed]))
        values = values.reshape(len(values), POINTS + 1, len(pieces.span))
        changes = (values - values[:, -1:]).reshape(len(values), -1).T
        shifts = np.dot(changes, structure.varying.slopes(coefficients)).reshape(POINTS + 1, *log_moves.shape[1:])
        log_moves = np.add(shifts, log_moves, out=shifts)
    return exponentials(np.minimum(log_moves, 500, out=log_moves))


def mean_of(at_points: Floats) -> Floats:
    return at_points[0] if len(at_points) == 1 else np.tensordot(GAUSS_WEIGHTS, at_points, axes=1)


def positive_polynomials(at_points: Floats) -> Floats:
    """[powers, ...]: the likelihood's cubics, each drawn towards its mean as far as it takes to keep it positive."""
    if len(at_points) == 1:
        return at_points
    powers = TO_POWERS @ at_points.reshape(POINTS, -1)
    least = (TO_BERNSTEIN @ powers).min(axis=0)
    dips = least < 0
    if dips.any():
        mean = mean_of(at_points).ravel()[dips]
        kept = mean / (mean - least[dips])
        powers[:, dips] *= kept
        powers[0, dips] += (1 - kept) * mean
    return np.asarray(powers.reshape(at_points.shape))


def cumulative(powers: Floats, share: Floats | float) -> Floats:
    """The integrals from 0 of some polynomials [powers, ...]."""
    total = np.zeros(powers.shape[1:])
    for power in range(len(powers), 0, -1):
        total = (total + powers[power - 1] / power) * share
    return total


def when_spent(hazard: Floats, start: Floats, wait: Floats) -> Floats:
    """Where the integral of each `hazard` from its `start` reaches its `wait`: Newton's method within a bracket."""
    share = np.minimum(start + wait / cumulative(hazard, 1.0), 1.0)
    low, high, goal = start, np.ones(len(start)), cumulative(hazard, start) + wait
    for _ in range(60 if len(hazard) > 1 else 0):
        excess = cumulative(hazard, share) - goal
        low, high = np.where(excess < 0, share, low), np.where(excess > 0, share, high)
        with np.errstate(all="ignore"):
            newton = share - excess / polyval(share, hazard, tensor=False)
        before, share = share, np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        if (np.abs(share - before) <= 1e-7 * share).all():
            break
    return share
