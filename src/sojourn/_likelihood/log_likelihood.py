"""The log-likelihood of a data set, and its derivatives.

It is a function of working coefficients: those of the centred and scaled design matrices, laid end to end.
Rounding then does not depend on the units or the origin of a covariate.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple, Self, TypeVar

import numpy as np

from sojourn._data.observation import interval_starts
from sojourn._data.visits import Visits
from sojourn._errors import InputError
from sojourn._likelihood.block import Block, in_blocks
from sojourn._likelihood.cost import require_room
from sojourn._likelihood.design_matrix import LinearPredictor
from sojourn._likelihood.row_slopes import RowSlopes
from sojourn._likelihood.scaling import Scaling
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Timeline
from sojourn._model.rules import class_for
from sojourn._parallel.threads import in_threads
from sojourn._types import Floats, Ints

Result = TypeVar("Result")


class HiddenStates(NamedTuple):
    log_likelihood: Floats  # [subjects]
    probabilities: Floats  # [rows, states], given all of the subject's rows
    path: Ints  # [rows]: Viterbi's, the most likely sequence
    frailty: Floats | None = None  # [subjects, 2]: the mean and sd of each one's, given the data


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    structure: Structure
    visits: Visits
    timeline: Timeline
    blocks: list[Block]
    scalings: list[Scaling]  # For each of `Structure.predictors`.
    weight: Floats  # [subjects]

    @staticmethod
    def of(structure: Structure, visits: Visits, timeline: Timeline | None = None) -> "Likelihood":
        kind: type[Likelihood] = class_for(structure.model, "likelihood")
        if timeline is None:
            timeline = Timeline.of_rows(structure, interval_starts(structure.model, visits), visits.time, visits.first)
        kind.require_room(structure, visits, timeline)
        blocks = in_threads(partial(kind.lay_out, structure, timeline=timeline, shared=True), in_blocks(visits))
        scalings = [Scaling.of(_design_matrices(blocks, own), len(own.columns)) for own in structure.predictors]
        for block in blocks:
            block.rescale(scalings)
        return kind(structure, visits, timeline, blocks, scalings, visits.weight[visits.first])

    # What each kind of model supplies.

    @staticmethod
    @abstractmethod
    def lay_out(structure: Structure, visits: Visits, timeline: Timeline, shared: bool) -> Block:
        """A block for whole subjects. Unless work is `shared`, each row of each part has one subject."""

    @abstractmethod
    def starts(self, rng: np.random.Generator) -> Iterator[Floats]:
        """Working coefficients: crude estimates, and after them any number of random variations."""

    @abstractmethod
    def findings(self, estimates: Floats) -> list[str]:
        """Where the data suggest that the model is not what its user meant."""

    @abstractmethod
    def slopes_by_row(
        self, visits: Visits, working: Floats, cuts: Floats, rng: np.random.Generator
    ) -> Iterable[RowSlopes]:
        """For some whole subjects. Whatever acts throughout an interval is divided at the times of the `cuts`."""

    @staticmethod
    def require_room(structure: Structure, visits: Visits, timeline: Timeline) -> None:
        require_room(structure, visits, timeline)

    def independent_parts(self) -> list[Visits]:
        """The visits, divided as `slopes_by_row` can take them."""
        return in_blocks(self.visits)

    def invites_several_optima(self) -> bool:
        return False

    def rough_information(self) -> Floats:
        """A guess for each owner of each predictor, with weights of mean 1: a few rows in a hundred bear on it."""
        return np.full(sum(len(own.owners) for own in self.structure.predictors), len(self.visits.time) / 30)

    def exact_by_subject(self, working: Floats) -> Floats:
        """As `by_subject`, but right at any values, however far from the optimum."""
        return self.by_subject(working)

    @property
    def is_approximate(self) -> bool:
        """Whether it rests on a grid or a quadrature, whose error must be checked."""
        return self.timeline.mode == "smooth"

    @property
    def tolerance(self) -> float:
        """The error allowed in -2 log-likelihood, summed over subjects without regard to sign."""
        return float(self.weight.mean() * max(2e-4, 1e-7 * len(self.weight)))

    def finer_by_subject(self, working: Floats) -> Floats:
        """As `by_subject`, with a far smaller error: for smooth rates, with every piece of time in two halves."""
        return self.by_subject(working)

    def with_finer_quadrature(self, working: Floats) -> Self | None:
        """The next in a series that gains accuracy at `working`, or None if only a finer grid of time can."""
        return None

    def hessian_shortcut(self, basis: Floats) -> Callable[[Floats, bool], Floats] | None:
        """From working coefficients to B' H B, from both sides or from one, if that beats plain differences."""
        return None

    def hidden_states(self, working: Floats) -> HiddenStates:
        raise InputError(f'A model of kind = "{self.structure.model.kind}" has no hidden states.')

    def last_state(self, draws: Floats) -> Floats:
        """[draws, states]: the probabilities at the last row of the one subject, from working coefficients."""
        return np.array([self.hidden_states(working).probabilities[-1] for working in draws])

    # What all kinds share.

    def on(self, timeline: Timeline) -> Self:
        """The same likelihood, of the same working coefficients, on another grid."""
        self.require_room(self.structure, self.visits, timeline)
        moved = replace(self, timeline=timeline)
        return replace(moved, blocks=moved.over_new_blocks(lambda block, _: block, shared=True))

    def thinned(self, every: int) -> Self:
        """A cheap likeness, for values and gradients only: one block in `every`, weighted to stand for all."""
        weight = np.concatenate(self._subject_weights[::every])
        return replace(self, blocks=self.blocks[::every], weight=weight * (self.weight.sum() / weight.sum()))

    def over_new_blocks(self, function: Callable[[Block, Visits], Result], shared: bool) -> list[Result]:
        """Lay out each block afresh, and keep only what a function makes of it and its visits."""

        def one(visits: Visits) -> Result:
            block = self.lay_out(self.structure, visits, self.timeline, shared)
            block.rescale(self.scalings)
            return function(block, visits)

        return in_threads(one, in_blocks(self.visits))

    def design_matrices(self, predictor: LinearPredictor) -> list[Floats]:
        """Centred and scaled, from every block that has one."""
        return _design_matrices(self.blocks, predictor)

    @property
    def steps(self) -> int:
        """A measure of the work in one evaluation."""
        return sum(block.steps for block in self.blocks)

    @cached_property
    def slices(self) -> list[slice]:
        """Where each of `Structure.predictors` stands among the working coefficients."""
        sizes = [math.prod(predictor.shape) for predictor in self.structure.predictors]
        return [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]).tolist())]

    @cached_property
    def to_working(self) -> Floats:
        """[working coefficients, parameters]"""
        each_parameter = np.eye(len(self.structure.names))
        parts = []
        for predictor, scaling in zip(self.structure.predictors, self.scalings, strict=True):
            scaled = scaling.to_scaled @ predictor.coefficients(each_parameter)
            parts.append(scaled.reshape(len(each_parameter), math.prod(predictor.shape)))
        return np.hstack(parts).T

    @cached_property
    def _shapes(self) -> list[tuple[slice, tuple[int, int]]]:
        return [(own, predictor.shape) for own, predictor in zip(self.slices, self.structure.predictors, strict=True)]

    def coefficients(self, working: Floats) -> list[Floats]:
        """Views [columns, owners], for each of `Structure.predictors`."""
        return [working[own].reshape(shape) for own, shape in self._shapes]

    @property
    def _subject_weights(self) -> list[Floats]:
        return np.split(self.weight, np.cumsum([block.subjects for block in self.blocks])[:-1])

    @cached_property
    def weighted_blocks(self) -> list[tuple[Block, Floats]]:
        return [(block, block.node_weights(own)) for block, own in zip(self.blocks, self._subject_weights, strict=True)]

    def __call__(self, working: Floats) -> tuple[float, Floats]:
        """The log-likelihood and its gradient; NaN where either is out of the range of floating point."""
        coefficients = self.coefficients(working)

        @np.errstate(all="ignore")
        def one(weighted: tuple[Block, Floats]) -> tuple[float, Floats]:
            block, weight = weighted
            value, by_part = block.gradients(coefficients, weight)
            gradient = np.zeros(len(working))
            for part, own in zip(block.parts, by_part, strict=True):
                gradient[self.slices[part.predictor]] += own.ravel()
            return value, gradient

        if len(self.blocks) == 1:
            return one(self.weighted_blocks[0])
        values, gradients = zip(*in_threads(one, self.weighted_blocks), strict=True)
        with np.errstate(all="ignore"):
            return sum(values), sum(gradients[1:], gradients[0])

    def by_subject(self, working: Floats) -> Floats:
        """Each subject's log-likelihood, without its weight."""
        coefficients = self.coefficients(working)
        return np.concatenate(in_threads(lambda block: block.log_likelihoods(coefficients), self.blocks))

    def scores(self, working: Floats, directions: Floats) -> Floats:
        """[subjects, directions]: the slope of each subject's log-likelihood, without its weight."""
        coefficients = self.coefficients(working)
        used = directions.any(axis=1)

        @np.errstate(all="ignore")
        def one(block: Block, _: Visits) -> Floats:
            scores = np.zeros((len(working), block.subjects))
            for part, own in zip(block.parts, block.scores(coefficients), strict=True):
                scores[self.slices[part.predictor]] += own.reshape(-1, block.subjects)
            return np.asarray(scores[used].T @ directions[used])

        return np.vstack(self.over_new_blocks(one, shared=False))


def _design_matrices(blocks: list[Block], predictor: LinearPredictor) -> list[Floats]:
    return [matrix for block in blocks for matrix in block.design_matrices(predictor.number)]
