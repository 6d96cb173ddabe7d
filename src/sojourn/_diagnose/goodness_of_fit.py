"""Does the model fit? The data beside replicas that the fit makes of them."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sojourn._data.histories import counted, read_visits
from sojourn._data.observation import while_followed
from sojourn._data.visits import Visits
from sojourn._data.weights import WeightKind
from sojourn._diagnose.assessment import Assessment
from sojourn._diagnose.tallies import RowPairs, Tallies
from sojourn._errors import InputError, SojournWarning, warn
from sojourn._inference.intervals import tails
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Timeline
from sojourn._model.death import dead_states, who_is_dead
from sojourn._model.spec import cycle_of, time_scale_of
from sojourn._parallel import Runner
from sojourn._printing.caption import Caption
from sojourn._saved.fitted import Fitted
from sojourn._simulate.cycle_cohorts import next_states
from sojourn._simulate.replicas import Replicator
from sojourn._types import Floats

_SPARE_REPLICAS = 30  # Beyond one for each parameter.
_LEAST_VARIANCE = 0.5  # Of a count that enters the test.


@dataclass(frozen=True, eq=False)
class _Replicas:
    structure: Structure
    estimates: Floats
    visits: Visits
    timeline: Timeline
    tallies: Tallies
    seed: int
    replicator: Replicator | None  # An ordered probit has none.

    def __call__(self, number: int) -> list[Any]:
        """The summaries of a replica; those of the data themselves for number 0."""
        model, rng, visits = self.structure.model, np.random.default_rng([self.seed, number]), self.visits
        if number and self.replicator:
            with warnings.catch_warnings(action="ignore", category=SojournWarning):
                visits = read_visits(self.replicator.reader, self.replicator(self.estimates, rng))
        steps, score = RowPairs.of(model, visits, self.tallies.names), np.empty(0)
        if not model.ordered:
            likelihood = Likelihood.of(self.structure, visits, self.timeline)
            by_working = likelihood(likelihood.to_working @ self.estimates)[1]
            score = by_working @ likelihood.to_working @ self.structure.ties.matrix
        elif number:
            steps = self._one_visit_ahead(steps, rng)
        times = self.tallies.survival_times
        summaries = (
            self.tallies.cells(steps),
            self.tallies.prevalence(steps),
            steps.survival(self.tallies.start, times),
            self.tallies.occupancy(steps).ravel(),
        )
        return [own.tolist() for own in (*summaries, score)]

    def _one_visit_ahead(self, steps: RowPairs, rng: np.random.Generator) -> RowPairs:
        """An ordered probit is fitted pair by pair, so each row is drawn afresh from the observed one before it."""
        model, record, later = self.structure.model, steps.record.copy(), np.flatnonzero(steps.before >= 0)
        frame = self.visits.frame(time_scale_of(model)).iloc[later - 1].reset_index(drop=True)
        gaps = steps.time[later] - steps.start[later]
        gaps = np.where(self.visits.timed[later], np.maximum(gaps, cycle_of(model)), gaps)
        record[later] = next_states(self.structure, self.estimates, frame, gaps, steps.before[later], rng)
        return replace(steps, record=record, dead=dead_states(model)[record])


def assess(
    fit: Fitted,
    likelihood: Likelihood,
    at: Floats | None,
    replicates: int | None,
    seed: int,
    level: float,
    runner: Runner,
) -> Assessment:
    model, timeline = fit.model, likelihood.timeline
    visits = counted(model, while_followed(model, likelihood.visits))
    _caution_for_weights(fit.record.data.weights, visits.weight)
    least = fit.structure.ties.free + _SPARE_REPLICAS
    if (replicates := replicates or max(199, 3 * least)) < least:
        raise InputError(
            f'The test needs at least {least:,} replicas for this model, but "replicates" is {replicates}.'
        )
    tallies = Tallies.of(model, visits, at)
    replicator = None if model.ordered else Replicator.of(fit.structure, visits)
    task = _Replicas(fit.structure, fit.estimates, visits, timeline, tallies, seed, replicator)
    results = runner.map("Replicas", task, replicates + 1, lambda: (fit.record.model_dump_json(), seed))
    cells, shares, survival, people, scores = (np.array(own) for own in zip(*results, strict=True))
    if not np.isfinite(scores).all():
        raise InputError("The likelihood of some replicas is beyond the range of floating point, so there is no test.")
    # Given its row's total, as in Pearson's test: the totals vary mostly with the schedule of visits.
    totals = np.add.reduceat(cells, np.flatnonzero(np.diff(tallies.rows, prepend=-1)), axis=1)[:, tallies.rows]
    pooled = totals * cells.sum(axis=0) / totals.sum(axis=0).clip(1e-300)
    residuals = _standardised((cells - pooled) / visits.weight[visits.first].mean(), scores)
    # Each residual over the spread of the others, which a large one would otherwise hide behind.
    sums = np.nansum(residuals**2 * replicates / (replicates + 1 - residuals**2).clip(1e-3), axis=1)
    tested = not model.ordered and np.isfinite(residuals).any()

    names, steps = tallies.names, RowPairs.of(model, visits, tallies.names)
    pairs = pd.MultiIndex.from_product([names, names], names=["from", "to"]).to_frame(index=False)
    own, expected = slice(len(pairs)), totals[0] * cells[1:].sum(axis=0) / totals[1:].sum(axis=0).clip(1e-300)
    pairs = pairs.assign(observed=cells[0, own], expected=expected[own], z=residuals[0, own])
    times, at_risk = tallies.survival_times, steps.at_risk(tallies.survival_times)
    at_risk = np.where(times == tallies.start, steps.at_risk_after(times), at_risk)
    occupancy = pd.DataFrame(columns=["time", "state", "observed", "expected", "lower", "upper", "se"])
    if len(middles := tallies.occupancy_times):  # The living among people, rather than among visits.
        people = people.reshape(len(people), len(middles), -1)
        errors = steps.stays(names).standard_errors(tallies.start, middles)
        occupancy = _by_time_and_state(people, middles, names, level, se=errors.ravel())
        living = people * ~np.isin(np.arange(len(names)), steps.record[steps.dead])
        living[:, :, : len(model.states)] *= ~dead_states(model)
        with np.errstate(invalid="ignore"):
            shares = living / living.sum(axis=2, keepdims=True)
    else:
        seen, period = tallies.living(steps), tallies.period(steps)
        by_period = pd.Series(steps.time[seen]).groupby(period[seen]).mean()
        middles = np.array(by_period.reindex(range(shares.shape[1])), dtype=float)
    scale = time_scale_of(model)
    return Assessment(
        float(sums[0]) if tested else np.nan,
        float((sums >= sums[0] - 1e-9).mean()) if tested else np.nan,
        replicates,
        pairs.iloc[np.flatnonzero(cells[:, own].any(axis=0))].reset_index(drop=True),
        _by_time_and_state(shares, middles, names, level),
        pd.DataFrame({"time": times, "at_risk": at_risk.round().astype(int), **_beside(survival, level)}),
        occupancy,
        Caption(scale.label(visits.extent), (f"Times are in {scale.in_words(visits.extent)[1]}.", who_is_dead(model))),
    )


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


def _by_time_and_state(shares: Floats, times: Floats, names: list[str], level: float, **more: Floats) -> pd.DataFrame:
    """From [the data and then the replicas, times, names], for the records that occur."""
    grid = pd.MultiIndex.from_product([times, names], names=["time", "state"]).to_frame(index=False)
    table = grid.assign(**_beside(shares.reshape(len(shares), -1), level), **more)
    return table[np.tile((shares > 0).any(axis=(0, 1)), len(times))].reset_index(drop=True)


def _standardised(cells: Floats, scores: Floats) -> Floats:
    """What is left of each count after regression on the scores, in standard deviations; NaN if that is too little.

    A refit would move a replica's expected counts by a linear function of its score, to first order. So the
    regression allows for estimation as refitting every replica would, and costs one gradient each.
    """
    centred = scores - scores.mean(axis=0)
    spread = centred.std(axis=0)
    vectors, values, _ = np.linalg.svd(
        np.column_stack([np.ones(len(cells)), centred / np.where(spread > 0, spread, 1)]), full_matrices=False
    )
    vectors = vectors[:, values > 1e-8 * values[0]]
    left = np.sqrt((1 - (vectors**2).sum(axis=1, keepdims=True)).clip(1e-6))
    residuals = (cells - vectors @ (vectors.T @ cells)) / left
    variance = (residuals**2).mean(axis=0)
    return np.asarray(residuals / np.sqrt(np.where(variance > _LEAST_VARIANCE, variance, np.nan)))


def _beside(figures: Floats, level: float) -> dict[str, Any]:
    """From [the data and then the replicas, figures]"""
    replicas = pd.DataFrame(figures[1:])
    lower, upper = (replicas.quantile(tail).to_numpy() for tail in tails(level))
    return {"observed": figures[0], "expected": replicas.mean().to_numpy(), "lower": lower, "upper": upper}
