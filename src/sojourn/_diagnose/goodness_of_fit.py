"""Goodness of fit: the data beside replicas that the fit makes of them, as in a parametric bootstrap."""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from sojourn._data.observation import while_followed
from sojourn._data.read_visits import counted
from sojourn._data.visits import Visits
from sojourn._data.weights import WeightKind
from sojourn._diagnose.assessment import Assessment
from sojourn._diagnose.observed_expected import shares_among_people, shares_at_visits, survival_table, transition_table
from sojourn._diagnose.row_pairs import RowPairs
from sojourn._diagnose.tallies import Tallies
from sojourn._errors import InputError, warn
from sojourn._indexing import run_starts
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Timeline
from sojourn._model.death import dead_states, who_is_dead
from sojourn._model.spec import time_scale_of
from sojourn._parallel import Runner
from sojourn._parallel.spare_cores import with_spare_cores
from sojourn._printing.caption import Caption
from sojourn._saved.fitted import Fitted
from sojourn._simulate.replicator import Replica, Replicator
from sojourn._simulate.simulation import simulator_class
from sojourn._types import Floats

_SPARE_REPLICAS = 30  # Beyond one for each parameter.
_ROWS_AT_ONCE = 2_000_000  # In all the processes that help, to bound their memory.
_BATCH_ROWS, _MOST_IN_BATCH = 40_000, 20  # Limits on the replicas that are drawn together.
_LEAST_VARIANCE = 0.5  # Of a count that enters the test.


@dataclass(frozen=True, eq=False)
class _Summaries:
    """A task for each batch of replicas."""

    structure: Structure
    estimates: Floats
    timeline: Timeline
    tallies: Tallies
    replicator: Replicator  # Of a whole batch.
    subjects: int
    at_once: int
    seed: int

    def __call__(self, number: int) -> list[list[Any]]:
        batch = self.replicator(self.estimates, np.random.default_rng([self.seed, number + 1]))
        return [self.of(replica) for replica in batch.split(self.subjects, self.at_once)]

    def of(self, replica: Replica) -> list[Any]:
        model, tallies = self.structure.model, self.tallies
        visits, redrawn = replica
        pairs = RowPairs.of(model, visits, tallies.names)
        if redrawn is not None:
            pairs = replace(pairs, record=redrawn, dead=dead_states(model)[redrawn])
        summaries = (
            tallies.cells(pairs),
            tallies.prevalence(pairs),
            pairs.survival(tallies.start, tallies.survival_times),
            tallies.occupancy(pairs).ravel(),
            self._score(visits) if self.replicator.draws_whole_histories else np.empty(0),
        )
        return [summary.tolist() for summary in summaries]

    def _score(self, visits: Visits) -> Floats:
        """The gradient of the log-likelihood at the estimates, by the free parameters."""
        likelihood = Likelihood.of(self.structure, visits, self.timeline)
        _, by_working = likelihood(likelihood.to_working @ self.estimates)
        return by_working @ likelihood.to_working @ self.structure.ties.matrix


def assess(
    fit: Fitted,
    likelihood: Likelihood,
    at: Floats | None,
    replicates: int | None,
    seed: int,
    level: float,
    runner: Runner,
) -> Assessment:
    model = fit.model
    visits = counted(model, while_followed(model, likelihood.visits))
    _caution_for_weights(fit.record.data.weights, visits.weight)
    least = fit.structure.ties.free + _SPARE_REPLICAS
    replicates = replicates or max(199, 3 * least)
    if replicates < least:
        raise InputError(
            f'The test needs at least {least:,} replicas for this model, but "replicates" is {replicates}.'
        )
    tallies = Tallies.of(model, visits, at)
    # The batches do not depend on the cores or the workers, so neither do the replicas.
    batches = math.ceil(replicates / np.clip(_BATCH_ROWS // len(visits.time), 1, _MOST_IN_BATCH))
    at_once, subjects = math.ceil(replicates / batches), int(visits.first.sum())
    replicator = simulator_class(model).replicator(fit.structure, visits).repeated(at_once)
    task = _Summaries(fit.structure, fit.estimates, likelihood.timeline, tallies, replicator, subjects, at_once, seed)
    here = partial(with_spare_cores, most_helpers=_ROWS_AT_ONCE // len(replicator.visits.time))
    by_batch = runner.map(
        "Batches of replicas", task, batches, lambda: (fit.record.model_dump_json(), seed, at_once), here
    )
    results = [task.of(Replica(visits)), *islice(chain.from_iterable(by_batch), replicates)]
    # The first axis of each is the data, and then the replicas.
    cells, at_visits, survival, among_people, scores = (np.array(own) for own in zip(*results, strict=True))
    if not np.isfinite(scores).all():
        raise InputError("The likelihood of some replicas is beyond the range of floating point, so there is no test.")

    # A count is judged given its row's total, as in Pearson's test: the totals vary mostly with the schedule of visits.
    row_starts = np.flatnonzero(run_starts(tallies.rows))
    totals = np.add.reduceat(cells, row_starts, axis=1)[:, tallies.rows]
    pooled = totals * cells.sum(axis=0) / totals.sum(axis=0).clip(1e-300)
    residuals = _standardised((cells - pooled) / visits.weight[visits.first].mean(), scores)
    statistic, p = _monte_carlo_test(residuals) if replicator.draws_whole_histories else (np.nan, np.nan)

    pairs = RowPairs.of(model, visits, tallies.names)
    if len(tallies.occupancy_times):
        prevalence, occupancy = shares_among_people(model, tallies, pairs, among_people, level)
    else:
        prevalence = shares_at_visits(tallies, pairs, at_visits, level)
        occupancy = pd.DataFrame(columns=["time", "state", "observed", "expected", "lower", "upper", "se"])
    scale = time_scale_of(model)
    footnotes = f"Times are in {scale.in_words(visits.extent)[1]}.", who_is_dead(model)
    return Assessment(
        statistic,
        p,
        replicates,
        transition_table(tallies.names, cells, totals, residuals),
        prevalence,
        survival_table(tallies, pairs, survival, level),
        occupancy,
        Caption(scale.label(visits.extent), footnotes),
    )


def _monte_carlo_test(residuals: Floats) -> tuple[float, float]:
    """(The data's sum of squared residuals, the share of all the sums that are as large)"""
    if not np.isfinite(residuals).any():
        return np.nan, np.nan
    # Each residual is over the standard deviation of the others, which a large one would otherwise hide behind.
    replicates = len(residuals) - 1
    sums = np.nansum(residuals**2 * replicates / (replicates + 1 - residuals**2).clip(1e-3), axis=1)
    return float(sums[0]), float((sums >= sums[0] - 1e-9).mean())


def _caution_for_weights(kind: WeightKind, weights: Floats) -> None:
    if kind == "sampling" and np.ptp(weights):
        warn(
            "The replicas keep each weight and draw the outcomes again, so p and the bands "
            "hold only if the weights do not depend on the outcomes."
        )
    elif kind != "sampling" and (weights != 1).any():
        warn(
            "The replicas take weights as sampling weights. If they count identical subjects, the test is too lenient: "
            'they must then be whole numbers, with weight_kind = "frequency" under [data].'
        )


def _standardised(cells: Floats, scores: Floats) -> Floats:
    """What is left of each count after regression on the scores, in standard deviations; NaN if that is too little.

    A refit would move a replica's expected counts by a linear function of its score, to first order. So the
    regression allows for estimation as refitting every replica would, and costs one gradient each.
    """
    centred = scores - scores.mean(axis=0)
    deviation = centred.std(axis=0)
    regressors = np.column_stack([np.ones(len(cells)), centred / np.where(deviation > 0, deviation, 1)])
    vectors, values, _ = np.linalg.svd(regressors, full_matrices=False)
    vectors = vectors[:, values > 1e-8 * values[0]]
    leverage = (vectors**2).sum(axis=1, keepdims=True)
    residuals = (cells - vectors @ (vectors.T @ cells)) / np.sqrt((1 - leverage).clip(1e-6))
    variance = (residuals**2).mean(axis=0)
    return np.asarray(residuals / np.sqrt(np.where(variance > _LEAST_VARIANCE, variance, np.nan)))
