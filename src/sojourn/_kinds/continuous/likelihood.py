"""The likelihood of a continuous-time model: the forward algorithm, with P(s, t) from the rates between rows."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from sojourn._data.visits import Visits
from sojourn._kinds.continuous.chain_block import ChainBlock, chain_blocks
from sojourn._kinds.continuous.changes import Changes
from sojourn._kinds.continuous.delayed_entry import selection_findings
from sojourn._kinds.continuous.hessian import SteadyHessian
from sojourn._kinds.continuous.layout import lay_out_steps
from sojourn._kinds.continuous.log_scale_forward import filtered_last_state, forward_backward, subject_log_likelihoods
from sojourn._kinds.continuous.row_slopes import slopes_by_row
from sojourn._kinds.continuous.starts import CrudeMoves, crude_moves, crude_starts
from sojourn._likelihood.block import Block, in_blocks
from sojourn._likelihood.log_likelihood import HiddenStates, Likelihood
from sojourn._likelihood.row_slopes import RowSlopes
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Timeline
from sojourn._model.spec import graph_of
from sojourn._parallel.threads import in_threads
from sojourn._types import Floats


class ContinuousLikelihood(Likelihood):
    @staticmethod
    def lay_out(structure: Structure, visits: Visits, timeline: Timeline, shared: bool) -> Block:
        return lay_out_steps(structure, visits, timeline, shared)

    def starts(self, rng: np.random.Generator) -> Iterator[Floats]:
        return crude_starts(self, self._crude_moves.rates, rng)

    def rough_information(self) -> Floats:
        """From visits, a log-rate has about half for each of its moves; a marker has one for each measurement."""
        by_owner = np.split(
            super().rough_information(), np.cumsum([len(own.owners) for own in self.structure.predictors])
        )
        by_owner[self.structure.rates.number] = self._crude_moves.number / 2
        for column, predictor in self.structure.markers.items():
            by_owner[predictor.number][:] = self.visits.columns[column].count() / len(
                self.structure.model.markers[column].states
            )
        return np.concatenate(by_owner)

    @cached_property
    def _crude_moves(self) -> CrudeMoves:
        return crude_moves(self)

    def findings(self, estimates: Floats) -> list[str]:
        return selection_findings(self, estimates)

    def slopes_by_row(
        self, visits: Visits, working: Floats, cuts: Floats, rng: np.random.Generator
    ) -> Iterable[RowSlopes]:
        return slopes_by_row(self, visits, working, cuts, rng)

    def invites_several_optima(self) -> bool:
        """Whether some living state is never seen for certain."""
        model, allowed = self.structure.model, self.visits.allowed
        certain = allowed[allowed.sum(axis=1) == 1].any(axis=0)
        return bool(model.misclassification or model.markers or not (certain | graph_of(model).absorbing).all())

    def exact_by_subject(self, working: Floats) -> Floats:
        return subject_log_likelihoods(self, working)

    def finer_by_subject(self, working: Floats) -> Floats:
        coefficients = self.coefficients(working)

        def one(own: tuple[ChainBlock, Visits]) -> Floats:
            return self.halved(*own).log_likelihoods(coefficients)

        return np.concatenate(
            in_threads(one, list(zip(chain_blocks(self.blocks), in_blocks(self.visits), strict=True)))
        )

    def halved(self, block: ChainBlock, visits: Visits) -> ChainBlock:
        """For a forward pass alone, with every piece in which the rates vary taken in two halves."""
        if block.changes is None:
            return block
        halves = Changes.of(self.structure, visits, block.changes.row, block.changes.pieces, parts=2)
        halves.rescale(self.scalings[block.rates.predictor])
        return replace(block, changes=halves)

    def hessian_shortcut(self, basis: Floats) -> SteadyHessian | None:
        return SteadyHessian.of(self, basis)

    def hidden_states(self, working: Floats) -> HiddenStates:
        return forward_backward(self, working)

    def last_state(self, draws: Floats) -> Floats:
        return filtered_last_state(self, draws)
