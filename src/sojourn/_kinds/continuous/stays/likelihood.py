"""The likelihood of a semi-Markov model, and the control of its error."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Self, cast

import numpy as np

from sojourn._data.visits import Visits
from sojourn._errors import ConvergenceError, listing
from sojourn._kinds.continuous.likelihood import ContinuousLikelihood
from sojourn._kinds.continuous.row_slopes import emission_slopes, rate_slopes, time_of_look
from sojourn._kinds.continuous.stays.block import StayBlock
from sojourn._kinds.continuous.stays.layout import lay_out_strands
from sojourn._kinds.continuous.stays.network import TOO_MANY_POINTS
from sojourn._kinds.continuous.stays.openings import endless_inflow
from sojourn._likelihood.block import BLOCK_ROWS, Block
from sojourn._likelihood.cost import require_room
from sojourn._likelihood.likeliest_paths import likeliest_paths
from sojourn._likelihood.log_likelihood import HiddenStates
from sojourn._likelihood.row_slopes import RowSlopes
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Timeline
from sojourn._limits import require_memory, require_time
from sojourn._model.stays import STEADY
from sojourn._types import Floats

_NODES = (8, 12, 17, 24, 34)
_MOST_PARTS = 4
_SAMPLED_ROWS = 1000
_SECONDS_A_POINT = 3e-6  # In a usual fit.
_LEAST_SHAPE = 0.15


def finer(timeline: Timeline) -> Timeline:
    """With more nodes, and at the most with shorter pieces."""
    if timeline.nodes < _NODES[-1]:
        return replace(timeline, nodes=next(nodes for nodes in _NODES if nodes > timeline.nodes))
    if timeline.parts >= _MOST_PARTS:
        raise ConvergenceError(
            "The rates change too sharply with stay(), or people move too often between visits, to be solved "
            "accurately at these values. Simplify the terms in stay()."
        )
    return timeline.halved()


class StayLikelihood(ContinuousLikelihood):
    @staticmethod
    def lay_out(structure: Structure, visits: Visits, timeline: Timeline, shared: bool) -> Block:
        return lay_out_strands(structure, visits, timeline, shared)

    @staticmethod
    def require_room(structure: Structure, visits: Visits, timeline: Timeline) -> None:
        """The work depends on which states each subject may have entered, so large data are judged from a sample."""
        require_room(structure, visits, timeline)
        if (every := len(visits.time) // _SAMPLED_ROWS) > 4:
            sample = visits.take(visits.subject_number % every == 0)
            points = lay_out_strands(structure, sample, timeline, True).points * len(visits.time) / len(sample.time)
            numbers = (
                points * (len(structure.varying.columns) + 1) + min(points, points * BLOCK_ROWS / len(visits.time)) * 30
            )
            require_memory(8 * numbers, "This model", TOO_MANY_POINTS)
            require_time(_SECONDS_A_POINT * points, "Fitting this model", TOO_MANY_POINTS)

    def findings(self, estimates: Floats) -> list[str]:
        structure = self.structure
        found = [*super().findings(estimates), *self._sudden_moves(self.to_working @ estimates)]
        if structure.model.data.stay == STEADY:
            rows = self.visits.take(self.visits.first)
            found += endless_inflow(structure, estimates, rows.frame(self.timeline.scale), rows.allowed)
        return found

    def _sudden_moves(self, working: Floats) -> list[str]:
        structure = self.structure
        slopes = structure.varying.slopes(self.coefficients(working)[structure.rates.number])
        powers = np.vstack([block.rates.powers for block in self.stay_blocks]) @ slopes
        sudden = [
            own.name for own, low in zip(structure.rates.owners, powers.T < _LEAST_SHAPE - 1, strict=True) if low.any()
        ]
        note = (
            f"The shape of {listing(sudden)} is below {_LEAST_SHAPE}, so a share of people make that move at once on "
            "entry. Its coefficients then mean little apart. Try a break, such as I(stay() < 0.1)."
        )
        return [note] * bool(sudden)

    @property
    def stay_blocks(self) -> list[StayBlock]:
        return cast(list[StayBlock], self.blocks)

    @property
    def is_approximate(self) -> bool:
        return True

    @property
    def tolerance(self) -> float:
        return float(self.weight.mean() * max(0.01, 1e-5 * len(self.weight)))

    @cached_property
    def _finer(self) -> Self:
        return self.on(finer(self.timeline))

    def finer_by_subject(self, working: Floats) -> Floats:
        try:
            return self._finer.by_subject(working)
        except ConvergenceError as error:
            raise ConvergenceError(" ".join([str(error), *self._sudden_moves(working)])) from None

    def with_finer_quadrature(self, working: Floats) -> Self:
        if self.timeline.nodes > _NODES[1] and not np.isfinite(self._finer.by_subject(working)).all():
            raise ConvergenceError("At these values the likelihood of some subjects is too small to compute.")
        return self._finer

    def exact_by_subject(self, working: Floats) -> Floats:
        return self.by_subject(working)

    def hessian_shortcut(self, basis: Floats) -> None:
        return None

    def slopes_by_row(
        self, visits: Visits, working: Floats, cuts: Floats, rng: np.random.Generator
    ) -> Iterable[RowSlopes]:
        structure, coefficients, timeline = self.structure, self.coefficients(working), self.timeline.cut_at(cuts)
        block = lay_out_strands(structure, visits, timeline, shared=False, rows_apart=True)
        block.rescale(self.scalings)
        solved = block.solve(coefficients)
        found = block.derivatives(solved, np.ones(block.subjects))
        time = time_of_look(structure.model, visits, timeline, cuts, block.anchor_row, block.anchor_time)
        emitted = zip(block.emission_terms, solved.pullbacks, strict=True)
        with np.errstate(all="ignore"):
            emissions = list(emission_slopes(structure, visits, coefficients, emitted, found.by_log_evidence, rng))
        return [rate_slopes(structure, visits, found.by_predictor[0], block.anchor_row, time), *emissions]

    def hidden_states(self, working: Floats) -> HiddenStates:
        coefficients, states = self.coefficients(working), len(self.structure.model.states)

        def one(block: Block, visits: Visits) -> HiddenStates:
            assert isinstance(block, StayBlock)
            solved = block.solve(coefficients)
            given = partial(block.state_probabilities, solved)
            probabilities = given(np.ones((len(visits.time), states), bool))
            return HiddenStates(solved.log_likelihood, probabilities, likeliest_paths(given, visits.first, states))

        parts = self.over_new_blocks(one, shared=False)
        return HiddenStates(*(np.concatenate([own[field] for own in parts]) for field in range(3)))

    def last_state(self, draws: Floats) -> Floats:
        (block,) = self.stay_blocks
        return np.array([block.solve(self.coefficients(working)).renewal.vector[0, -1] for working in draws])
