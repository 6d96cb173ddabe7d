"""The likelihood of a continuous-time model with a frailty."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self, TypeVar

import numpy as np

from sojourn._data.frailty_units import FrailtyUnits
from sojourn._data.visits import Visits
from sojourn._errors import ConvergenceError
from sojourn._kinds.continuous.chain_block import ChainBlock, chain_blocks
from sojourn._kinds.continuous.entry_shares import left_blank
from sojourn._kinds.continuous.frailty.decoding import decoded
from sojourn._kinds.continuous.frailty.history import COPIES, Posterior, posterior_of
from sojourn._kinds.continuous.frailty.integral import Slopes, Values
from sojourn._kinds.continuous.frailty.marginal import Marginal
from sojourn._kinds.continuous.frailty.quadrature import FINEST, require_moderate
from sojourn._kinds.continuous.layout import lay_out_steps
from sojourn._kinds.continuous.likelihood import ContinuousLikelihood
from sojourn._kinds.continuous.row_slopes import RowLayout
from sojourn._likelihood.block import Block
from sojourn._likelihood.design_matrix import LinearPredictor
from sojourn._likelihood.log_likelihood import HiddenStates
from sojourn._likelihood.row_slopes import RowSlopes
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Timeline
from sojourn._model.frailty import frail_transitions, selects_on_frailty
from sojourn._model.spec import enrollable_states, frailty_column
from sojourn._parallel.threads import in_threads
from sojourn._types import Bools, Floats, Ints

Result = TypeVar("Result")

_FIRST_SD = 0.5
_USUAL_NODES = 40
_LIKE_A_STAY = (
    "A frailty of each subject is hard to tell from rates that fall with the time spent in a state. "
    "Fit stay() in its place, and compare them by AIC."
)


@dataclass(frozen=True, eq=False)
class FrailtyLikelihood(ContinuousLikelihood):
    """Where subjects share a frailty, each has an equal share of their unit's log-likelihood.

    Their scores sum to the unit's, and only those sums are independent.
    """

    fineness: int = 0  # Of the quadrature.

    @staticmethod
    def lay_out(structure: Structure, visits: Visits, timeline: Timeline, shared: bool) -> Block:
        return lay_out_steps(structure, visits, timeline, shared=False)  # Each subject has rates of their own.

    def design_matrices(self, predictor: LinearPredictor) -> list[Floats]:
        return [np.ones((1, 1))] if predictor.number == self._number else super().design_matrices(predictor)

    def starts(self, rng: np.random.Generator) -> Iterator[Floats]:
        for working in super().starts(rng):
            self.coefficients(working)[self._number][:] = np.log(_FIRST_SD) + working[self._place] / 2
            yield working

    def rough_information(self) -> Floats:
        information = super().rough_information()
        information[-1] = (self.unit.max() + 1) / (2 if self._is_shared else 8)
        return information

    def findings(self, estimates: Floats) -> list[str]:
        each_alone = self.unit.max() + 1 == len(self.unit)
        return super().findings(estimates) + [_LIKE_A_STAY] * bool(each_alone)

    def hessian_shortcut(self, basis: Floats) -> None:
        return None

    @property
    def steps(self) -> int:
        return _USUAL_NODES * super().steps

    def thinned(self, every: int) -> Self:
        if self._is_shared:
            return self
        kept = np.repeat(np.arange(len(self.blocks)) % every == 0, [block.subjects for block in self.blocks])
        return replace(super().thinned(every), visits=self.visits.take(kept[self.visits.subject_number]))

    # Values and derivatives.

    def __call__(self, working: Floats) -> tuple[float, Floats]:
        coefficients = self.coefficients(working)

        def one(marginal: Marginal, subjects: slice) -> tuple[float, Floats]:
            weight, gradient = self.weight[subjects], np.zeros(len(working))
            value = float(_by_subject(marginal) @ weight)
            if not np.isfinite(value):
                return np.nan, gradient + np.nan
            for block, passes, by_log_sd in (own for term in marginal.slopes(weight) for own in term):
                by_part = block.gradients_from(block.pulled_back(coefficients, passes))
                for part, own in zip(block.parts, by_part, strict=True):
                    gradient[self.slices[part.predictor]] += own.ravel()
                gradient[self._place] += by_log_sd.sum()
            return value, gradient

        values, gradients = zip(*self.over_marginals(one, self.values(working)), strict=True)
        return sum(values), sum(gradients[1:], gradients[0])

    def by_subject(self, working: Floats) -> Floats:
        return self._by_subject(self.values(working))

    def exact_by_subject(self, working: Floats) -> Floats:
        return self._by_subject(self.values(working)._replace(log_scale=True))

    def scores(self, working: Floats, directions: Floats) -> Floats:
        coefficients, used = self.coefficients(working), directions.any(axis=1)

        def of_block(slopes: Slopes) -> Floats:
            block, scores = slopes.block, np.zeros((len(working), slopes.block.subjects))
            by_part = block.scores_from(block.pulled_back(coefficients, slopes.passes))
            for part, own in zip(block.parts, by_part, strict=True):
                scores[self.slices[part.predictor]] += own.reshape(-1, block.subjects)
            scores[self._place] = slopes.by_log_sd
            return np.asarray(scores[used].T @ directions[used])

        def one(marginal: Marginal, _: slice) -> Floats:
            terms = marginal.slopes(np.ones(len(marginal.unit)), by_node=True)
            return np.asarray(np.sum([np.vstack(list(map(of_block, term))) for term in terms], axis=0))

        return np.vstack(self.over_marginals(one, self.values(working)))

    def independent_parts(self) -> list[Visits]:
        return [self.visits] if self._is_shared else super().independent_parts()

    def slopes_by_row(
        self, visits: Visits, working: Floats, cuts: Floats, rng: np.random.Generator
    ) -> Iterable[RowSlopes]:
        joint = RowLayout.of(self, visits, cuts)
        entries = [RowLayout.of(self, self._entry_rows(visits), cuts)] if self._selects else []
        unit = FrailtyUnits.of(self.structure.model, visits).unit
        marginal = Marginal([joint.block], [own.block for own in entries], unit, self.values(working))
        with np.errstate(all="ignore"):
            (of_joint,), *others = marginal.slopes(np.ones(len(unit)))
        found, first = joint.slopes(working, of_joint.passes, rng), np.flatnonzero(visits.first)
        for (term,) in others:  # What the chance of enrolment takes away belongs to the first row.
            found += [
                own._replace(row=first[own.row], covariate_row=first[own.covariate_row])
                for own in entries[0].slopes(working, term.passes, rng)
            ]
        return found

    # The error of the quadrature.

    @property
    def is_approximate(self) -> bool:
        return True

    def finer_by_subject(self, working: Floats) -> Floats:
        values = self.values(working)._replace(fineness=self.fineness + 1)
        blocks = list(map(self.halved, chain_blocks(self.blocks), self._block_visits))
        entries = list(map(self.halved, self._entries, map(self._entry_rows, self._block_visits)))
        return np.concatenate(self._over(lambda marginal, _: _by_subject(marginal), values, blocks, entries))

    def with_finer_quadrature(self, working: Floats) -> Self | None:
        require_moderate(self.values(working).sd)
        finer = replace(self, fineness=self.fineness + 1)
        here, closer = self.by_subject(working), finer.by_subject(working)
        error = 2 * np.abs(closer - here) @ self.weight
        if self.timeline.mode == "smooth":
            # A coarse grid of time makes the integrand rough, which no quadrature can mend, so the grid goes first.
            of_grid = 2 * np.abs(self.finer_by_subject(working) - closer) @ self.weight
            if not error > self.tolerance / 4 or of_grid > self.tolerance / 2:
                return None
        if self.fineness == FINEST or np.isnan(error):
            raise ConvergenceError("The integral over the frailty cannot be computed accurately at these values.")
        return finer

    # Hidden states.

    def hidden_states(self, working: Floats) -> HiddenStates:
        # A whole path says more of the frailty than the rows do, and so needs closer nodes.
        values = self.values(working)._replace(fineness=self.fineness + 1, log_scale=True)
        parts = self.over_marginals(lambda marginal, _: decoded(marginal), values)
        return HiddenStates._make(map(np.concatenate, zip(*parts, strict=True)))

    def last_state(self, draws: Floats) -> Floats:
        return np.array([self.posterior(working).chances.sum(axis=0) for working in draws])

    def posterior(self, working: Floats, finer: int = 0) -> Posterior:
        """Of the one subject."""
        values = self.values(working)._replace(fineness=self.fineness + finer)
        return posterior_of(Marginal(*self._copies, np.arange(COPIES), values))

    @cached_property
    def _copies(self) -> tuple[list[ChainBlock], list[ChainBlock]]:
        copies = self.visits.repeated(COPIES)
        return [self._laid_out(copies)], [self._laid_out(self._entry_rows(copies))] if self._selects else []

    # The units, and the blocks that hold them.

    def values(self, working: Floats) -> Values:
        sd = float(np.exp(min(working[self._place], 100.0)))
        return Values(self.coefficients(working), sd, self._frail, self.fineness)

    @cached_property
    def unit(self) -> Ints:
        return FrailtyUnits.of(self.structure.model, self.visits).unit

    def over_marginals(self, function: Callable[[Marginal, slice], Result], values: Values) -> list[Result]:
        """A function of each run of blocks that holds whole units, and of where its subjects stand among all."""
        return self._over(function, values, chain_blocks(self.blocks), self._entries)

    def _over(
        self,
        function: Callable[[Marginal, slice], Result],
        values: Values,
        blocks: list[ChainBlock],
        entries: list[ChainBlock],
    ) -> list[Result]:
        edges = np.cumsum([0, *(block.subjects for block in blocks)])

        @np.errstate(all="ignore")
        def one(run: slice) -> Result:
            subjects = slice(edges[run.start], edges[run.stop])
            unit = self.unit[subjects]
            return function(Marginal(blocks[run], entries[run], unit - unit.min(), values), subjects)

        each = [slice(number, number + 1) for number in range(len(blocks))]
        return in_threads(one, [slice(0, len(blocks))] if self._is_shared else each)

    def _by_subject(self, values: Values) -> Floats:
        return np.concatenate(self.over_marginals(lambda marginal, _: _by_subject(marginal), values))

    @cached_property
    def _block_visits(self) -> list[Visits]:
        edges = np.cumsum([0, *(len(block.row_subject) for block in chain_blocks(self.blocks))])
        return [self.visits.take(slice(*ends)) for ends in pairwise(edges)]

    @cached_property
    def _entries(self) -> list[ChainBlock]:
        return [self._laid_out(self._entry_rows(visits)) for visits in self._block_visits] if self._selects else []

    def _entry_rows(self, visits: Visits) -> Visits:
        return left_blank(self.structure.model, visits.take(visits.first), enrollable_states(self.structure.model))

    def _laid_out(self, visits: Visits) -> ChainBlock:
        block = lay_out_steps(self.structure, visits, self.timeline, shared=False)
        block.rescale(self.scalings)
        return block

    @property
    def _selects(self) -> bool:
        return selects_on_frailty(self.structure.model)

    @property
    def _is_shared(self) -> bool:
        return frailty_column(self.structure.model) is not None

    @cached_property
    def _frail(self) -> Bools:
        return frail_transitions(self.structure.model)

    @property
    def _number(self) -> int:
        return self.structure.by_group["frailty"].number

    @property
    def _place(self) -> int:
        """Of log_sd, among the working coefficients."""
        return int(self.slices[self._number].start)


def _by_subject(marginal: Marginal) -> Floats:
    return np.asarray((marginal.log_likelihoods() / np.bincount(marginal.unit))[marginal.unit])
