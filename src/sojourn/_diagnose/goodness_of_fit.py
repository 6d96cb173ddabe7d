"""Goodness of fit: the test, and the data beside replicas that the fit makes of them."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from sojourn._data.frailty_units import FrailtyUnits
from sojourn._data.observation import while_followed
from sojourn._data.read_visits import counted
from sojourn._data.visits import Visits
from sojourn._diagnose.assessment import Assessment, p_of, untested
from sojourn._diagnose.observed_expected import shares_among_people, shares_at_visits, survival_table
from sojourn._diagnose.row_pairs import RowPairs
from sojourn._diagnose.score_test import misfit_table
from sojourn._diagnose.tallies import Tallies
from sojourn._diagnose.transition_table import transition_table
from sojourn._errors import warn
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._model.death import who_is_dead
from sojourn._model.sections import design_columns
from sojourn._model.spec import frailty_column, time_scale_of, words_of_model
from sojourn._parallel import Runner
from sojourn._parallel.spare_cores import with_spare_cores
from sojourn._printing.caption import Caption
from sojourn._saved.fitted import Fitted
from sojourn._simulate.replicator import Replica, Replicator
from sojourn._simulate.simulation import simulator_class
from sojourn._types import Floats

_REPLICAS = 199
_UNITS_PER_PARAMETER = 4  # The test learns its own spread from the units that share no frailty.
_ROWS_AT_ONCE = 2_000_000  # In all the processes that help, to bound their memory.
_BATCH_ROWS, _MOST_IN_BATCH = 40_000, 20  # Limits on the replicas that are drawn together.


@dataclass(frozen=True, eq=False)
class _Summaries:
    """A task for each batch of replicas."""

    estimates: Floats
    tallies: Tallies
    replicator: Replicator  # Of a whole batch.
    subjects: int
    at_once: int
    seed: int

    def __call__(self, number: int) -> list[list[Any]]:
        batch = self.replicator(self.estimates, np.random.default_rng([self.seed, number + 1]))
        return [self.of(replica) for replica in batch.split(self.subjects, self.at_once)]

    def of(self, replica: Replica) -> list[Any]:
        tallies = self.tallies
        pairs = RowPairs.of_replica(self.replicator.structure.model, replica, tallies.names)
        summaries = (
            tallies.pair_counts(pairs),
            tallies.prevalence(pairs),
            pairs.survival(tallies.start, tallies.survival_times),
            tallies.occupancy(pairs).ravel(),
        )
        return [summary.tolist() for summary in summaries]


def find_misfit(fit: Fitted, likelihood: Likelihood, seed: int) -> pd.DataFrame:
    """The test of fit, which needs no replicas."""
    visits = counted(fit.model, likelihood.visits)
    if column := frailty_column(fit.model):
        needed = _UNITS_PER_PARAMETER * fit.record.degrees_of_freedom
        if len(FrailtyUnits.of(fit.model, visits).names) < needed:
            return untested(f'With a [frailty] by "{column}", a test of this fit needs {needed} or more of its values.')
    if fit.record.data.weights != "sampling" and (visits.weight != 1).any():
        warn(
            "The checks take weights as sampling weights. If they count identical subjects, the test is too lenient: "
            'they must then be whole numbers, with weight_kind = "frequency" under [data].'
        )
    if visits is not likelihood.visits:
        likelihood = Likelihood.of(fit.structure, visits, likelihood.timeline)
    return misfit_table(likelihood, fit.estimates, seed)


def assess(
    fit: Fitted,
    likelihood: Likelihood,
    misfit: pd.DataFrame,
    at: Floats | None,
    replicates: int | None,
    seed: int,
    level: float,
    runner: Runner,
) -> Assessment:
    model, replicates = fit.model, replicates or _REPLICAS
    visits = counted(model, while_followed(model, likelihood.visits))
    _caution_for_design(fit, visits)
    replicator = simulator_class(model).replicator(fit.structure, visits)
    for caution in replicator.cautions:
        warn(caution)
    visits = replicator.visits
    tallies = Tallies.of(model, visits, at)
    # The batches do not depend on the cores or the workers, so neither do the replicas.
    most_at_once = int(np.clip(_BATCH_ROWS // len(visits.time), 1, _MOST_IN_BATCH))
    batches = math.ceil(replicates / most_at_once)
    at_once, subjects = math.ceil(replicates / batches), int(visits.first.sum())
    task = _Summaries(fit.estimates, tallies, replicator.repeated(at_once), subjects, at_once, seed)
    here = partial(with_spare_cores, most_helpers=_ROWS_AT_ONCE // len(task.replicator.visits.time))
    by_batch = runner.map(
        "Batches of replicas", task, batches, lambda: (fit.record.model_dump_json(), seed, at_once), here
    )
    results = [task.of(Replica(visits)), *islice(chain.from_iterable(by_batch), replicates)]
    # The first axis of each is the data, and then the replicas.
    counts, at_visits, survival, among_people = (np.array(own) for own in zip(*results, strict=True))

    pairs = RowPairs.of(model, visits, tallies.names)
    if len(tallies.occupancy_times):
        prevalence, occupancy = shares_among_people(model, tallies, pairs, among_people, level)
    else:
        prevalence = shares_at_visits(tallies, pairs, at_visits, level)
        occupancy = pd.DataFrame(columns=["time", "state", "observed", "expected", "lower", "upper", "se"])
    scale, rng = time_scale_of(model), np.random.default_rng([seed, batches + 1])
    footnotes = f"Times are in {scale.in_words(visits.extent)[1]}.", who_is_dead(model), *replicator.footnotes
    words = words_of_model(model)
    return Assessment(
        statistic=float(misfit["z"].abs().max() ** 2),
        p=p_of(misfit),
        replicates=replicates,
        transitions=transition_table(fit, likelihood, replicator, tallies.names, counts, max(most_at_once, 2), rng),
        prevalence=prevalence,
        survival=survival_table(tallies, pairs, survival, level),
        occupancy=occupancy,
        misfit=misfit,
        _caption=Caption(words.given(scale.column) or scale.label(visits.extent), footnotes, words),
    )


def _caution_for_design(fit: Fitted, visits: Visits) -> None:
    if fit.record.data.weights == "sampling" and np.ptp(visits.weight):
        warn(
            "The test of fit allows for the sampling weights. The replicas keep each weight and draw the outcomes "
            "again, so the bands, and the z of pairs of rows, hold only if the weights do not depend on the outcomes."
        )
    if design_columns(fit.model.data):
        warn(
            "The test of fit allows for the clusters and strata. The bands, standard errors of occupancy, and the z "
            "of pairs of rows take subjects as independent, so they may show more misfit than there is."
        )
