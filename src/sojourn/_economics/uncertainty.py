"""The probabilistic analysis: every input drawn together with the fit's parameters, alike in each strategy."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from sojourn._economics.accounts import Totals
from sojourn._economics.runs import Run, context
from sojourn._economics.samples import Samples
from sojourn._errors import warn
from sojourn._inference.intervals import tails
from sojourn._inference.parameter_draws import USUAL_DRAWS
from sojourn._predict.labelling import labelled
from sojourn._predict.population import Population
from sojourn._progress import Report
from sojourn._types import Floats

_WIDER = 1.25  # Than the draws show.


class Sampling(NamedTuple):
    draws: int | None
    seed: int
    level: float


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Beside the random draws it has the points from which a fit's intervals are widened or withheld."""

    population: Population
    samples: Samples
    every: Totals

    @classmethod
    def of(cls, run: Run, sampling: Sampling, report: Report) -> Self | None:
        """None if nothing is uncertain, or no draws are wanted."""
        population, source = run.population, run.population.values
        if sampling.draws == 0 or (source.fit is None and not run.inputs.are_drawn):
            return None
        draws = source.draws(*sampling)
        if source.fit is None:
            draws = replace(draws, values=np.repeat(draws.values, 1 + (sampling.draws or USUAL_DRAWS), axis=0))
        elif sampling.draws and (held := len(draws.values[draws.random])) < sampling.draws:
            warn(f"The fit holds {held:,} draws of its parameters, so that many are taken.")
        samples = run.drawn(draws.values, draws.random, sampling.seed)
        with context("In a draw", "Give it a distribution that keeps within that, such as a beta, gamma or dirichlet."):
            every = run.totals(samples, report)
        return cls(replace(population, draws=draws, level=sampling.level), samples, every)

    @property
    def random(self) -> slice:
        return self.population.draws.random

    @property
    def drawn(self) -> Totals:
        """[strategies, draws]"""
        return Totals._make(own[:, self.random] for own in self.every)

    def interval(self, values: Floats) -> Floats:
        """[2, rows], from [rows, samples]."""
        table = labelled(self.population, values[None, :, None], row=list(range(len(values)))).table()
        return np.asarray(table[["lower", "upper"]].to_numpy().T)

    def caution(self, threshold: float) -> None:
        net_benefit = threshold * self.every.qalys - self.every.cost
        gains = net_benefit[1:] - net_benefit[0]
        by_draws = np.ptp(np.quantile(gains[:, self.random], tails(self.population.level), axis=1), axis=0)
        if not (np.ptp(self.interval(gains), axis=0) <= _WIDER * by_draws).all():
            warn(
                "The net benefit depends on parameters that the data barely determine, and the draws do not show all "
                "that doubt. The acceptability curve is too sure, and the value of information too low. Sample a "
                "posterior, with priors for those parameters."
            )
