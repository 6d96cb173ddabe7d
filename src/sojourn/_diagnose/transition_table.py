"""Pairs of successive records, observed and expected, with residuals that allow for estimation."""

import numpy as np
import pandas as pd

from sojourn._data.frailty_units import FrailtyUnits
from sojourn._data.visits import Visits
from sojourn._diagnose.row_pairs import RowPairs
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._saved.fitted import Fitted
from sojourn._simulate.replicator import Replicator
from sojourn._types import Floats, Ints

_LEAST_VARIANCE = 0.5  # Of a count that gets a residual.
_RIDGE = 0.01  # Beside an information of about 1 in each direction. One with none, as at a boundary, explains nothing.


def transition_table(
    fit: Fitted,
    likelihood: Likelihood,
    replicator: Replicator,
    names: list[str],
    counts: Floats,
    copies: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """From `counts` [the data and then the replicas, from, to]. Each is judged given its row's total, as by Pearson.

    A refit would move the expected counts by a linear function of the score, to first order. So a count's variance is
    what its regression on the score leaves, and that is found among some further `copies` of each subject.
    """
    pooled = counts[1:].sum(axis=0)
    shares = pooled / pooled.sum(axis=1, keepdims=True).clip(1e-300)
    totals = counts[0].sum(axis=1, keepdims=True)
    expected = np.where(pooled.any(axis=1, keepdims=True) | (totals == 0), totals * shares, np.nan)
    source, target = np.nonzero(counts.any(axis=0))

    unit = replicator.visits.weight[replicator.visits.first].mean()
    replica = replicator.repeated(copies)(fit.estimates, rng)
    pairs = RowPairs.of_replica(fit.model, replica, names)
    subject, subjects = replica.visits.subject, int(replicator.visits.first.sum())
    surplus = np.empty((copies * subjects, len(source)))
    for cell, (before, after) in enumerate(zip(source, target, strict=True)):
        own = pairs.before == before
        values = ((pairs.record[own] == after) - shares[before, after]) * pairs.weight[own] / unit
        surplus[:, cell] = np.bincount(subject[own], values, len(surplus))
    member = FrailtyUnits.of(fit.model, replicator.visits).unit
    surplus = _within_units(surplus, copies, member)
    residual, variance = (counts[0] - expected)[source, target] / unit, (surplus**2).sum(axis=0)
    simulation_error = variance / (len(counts) - 1)
    if replicator.draws_whole_histories:
        scores = _within_units(_scores(fit, likelihood, replica.visits, copies * subjects) / unit, copies, member)
        slopes = np.linalg.solve(scores.T @ scores + _RIDGE * np.eye(scores.shape[1]), scores.T @ surplus)
        gradient = likelihood(likelihood.to_working @ fit.estimates)[1]  # A posterior's is not zero.
        residual -= gradient @ likelihood.to_working @ fit.covariance_factor / unit @ slopes
        variance = ((surplus - scores @ slopes) ** 2).sum(axis=0)
    table = {
        "from": np.array(names)[source],
        "to": np.array(names)[target],
        "observed": counts[0, source, target],
        "expected": expected[source, target],
        "z": residual / np.sqrt(np.where(variance > _LEAST_VARIANCE, variance + simulation_error, np.nan)),
    }
    return pd.DataFrame(table)


def _scores(fit: Fitted, likelihood: Likelihood, visits: Visits, subjects: int) -> Floats:
    """Weighted, for so many subjects. Any who was left out of the `visits` has none."""
    own = Likelihood.of(fit.structure, visits, likelihood.timeline)
    found = own.scores(own.to_working @ fit.estimates, own.to_working @ fit.covariance_factor)
    scores = np.zeros((subjects, found.shape[1]))
    scores[visits.subject[visits.first]] = found * own.weight[:, None]
    return scores


def _within_units(values: Floats, copies: int, unit: Ints) -> Floats:
    """Deviations from each independent unit's mean, whose squares add up to the variance of one replica's total."""
    by_copy = np.zeros((copies, unit.max() + 1, values.shape[1]))
    np.add.at(by_copy.swapaxes(0, 1), unit, values.reshape(copies, len(unit), values.shape[1]).swapaxes(0, 1))
    return np.asarray(np.concatenate(by_copy - by_copy.mean(axis=0)) / np.sqrt(copies - 1))
