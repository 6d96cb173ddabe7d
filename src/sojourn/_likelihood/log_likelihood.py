"""The log-likelihood of a data set, and its derivatives.

It is a function of working coefficients: those of the centred and scaled design matrices, laid end to end.
Rounding then does not depend on the units or the origin of a covariate.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from sojourn._data.observation import interval_starts
from sojourn._data.visits import Visits
from sojourn._likelihood.block import Block
from sojourn._likelihood.cost import BLOCK_ROWS, require_room
from sojourn._likelihood.evidence import marker_trials
from sojourn._likelihood.layout import lay_out
from sojourn._likelihood.probit import ProbitBlock, lay_out_probit
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Timeline
from sojourn._model.families import FAMILIES
from sojourn._parallel.threads import in_threads
from sojourn._types import Floats

AnyBlock: TypeAlias = Block | ProbitBlock


class Scaling(NamedTuple):
    centre: Floats
    scale: Floats


@dataclass(frozen=True, eq=False)
class Likelihood:
    structure: Structure
    visits: Visits
    timeline: Timeline
    blocks: list[AnyBlock]
    scalings: list[Scaling]  # For each of `Structure.predictors`.
    weight: Floats  # [subjects]

    @classmethod
    def of(cls, structure: Structure, visits: Visits, timeline: Timeline | None = None) -> Self:
        timeline = timeline or Timeline.of_rows(
            structure, interval_starts(structure.model, visits), visits.time, visits.first
        )
        require_room(structure, visits, timeline)
        blocks = [_lay_out(structure, part, timeline, shared=True) for part in split(visits)]
        scalings = [
            _scaling(
                [part.design.matrix for block in blocks for part in block.parts if part.predictor == number], columns
            )
            for number, (columns, _) in enumerate(predictor.shape for predictor in structure.predictors)
        ]
        blocks = [_scaled(block, scalings) for block in blocks]
        return cls(structure, visits, timeline, blocks, scalings, visits.weight[visits.first])

    def on(self, timeline: Timeline) -> Self:
        """The same likelihood, of the same working coefficients, on another grid."""
        require_room(self.structure, self.visits, timeline)
        moved = replace(self, timeline=timeline)
        return replace(moved, blocks=list(moved.new_blocks(shared=True)))

    def thinned(self, every: int) -> Self:
        """A cheap likeness, for values and gradients only: one block in `every`, weighted to stand for all."""
        weight = np.concatenate(self._subject_weights[::every])
        return replace(self, blocks=self.blocks[::every], weight=weight * (self.weight.sum() / weight.sum()))

    def new_blocks(self, shared: bool) -> Iterator[AnyBlock]:
        for part in split(self.visits):
            yield _scaled(_lay_out(self.structure, part, self.timeline, shared), self.scalings)

    @property
    def chain_blocks(self) -> list[Block]:
        """The blocks of a continuous-time model."""
        return [block for block in self.blocks if isinstance(block, Block)]

    @cached_property
    def slices(self) -> list[slice]:
        """Where each of `Structure.predictors` stands among the working coefficients."""
        sizes = [len(predictor.columns) * len(predictor.owners) for predictor in self.structure.predictors]
        return [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]).tolist())]

    @cached_property
    def to_working(self) -> Floats:
        """[working coefficients, parameters]"""
        parts = []
        for predictor, (centre, scale) in zip(self.structure.predictors, self.scalings, strict=True):
            change = np.diag(scale)
            change[0] += centre
            unit = np.eye(len(self.structure.names))
            parts.append(
                (change @ predictor.coefficients(unit)).reshape(len(unit), change.shape[0] * predictor.shape[1])
            )
        return np.hstack(parts).T

    @cached_property
    def _shapes(self) -> list[tuple[slice, tuple[int, int]]]:
        return [(own, predictor.shape) for own, predictor in zip(self.slices, self.structure.predictors, strict=True)]

    def coefficients(self, working: Floats) -> list[Floats]:
        return [working[own].reshape(shape) for own, shape in self._shapes]

    @property
    def _subject_weights(self) -> list[Floats]:
        return np.split(self.weight, np.cumsum([block.subjects for block in self.blocks])[:-1])

    @cached_property
    def weighted_blocks(self) -> list[tuple[AnyBlock, Floats]]:
        return [(block, block.node_weights(own)) for block, own in zip(self.blocks, self._subject_weights, strict=True)]

    def __call__(self, working: Floats) -> tuple[float, Floats]:
        """The log-likelihood and its gradient; NaN where either is out of the range of floating point."""
        coefficients = self.coefficients(working)

        @np.errstate(all="ignore")
        def one(weighted: tuple[AnyBlock, Floats]) -> tuple[float, Floats]:
            block, weight = weighted
            value, by_predictor = block.slopes(coefficients, weight)
            gradient = np.zeros(len(working))
            for part, slope in zip(block.parts, by_predictor, strict=True):
                gradient[self.slices[part.predictor]] += (part.design.matrix.T @ slope).ravel()
            return value, gradient

        values, gradients = zip(*in_threads(one, self.weighted_blocks), strict=True)
        with np.errstate(all="ignore"):
            return sum(values), sum(gradients[1:], gradients[0])

    def marker_scale(self, column: str) -> Floats:
        """A marker's measurements, on the scale of its linear predictor."""
        values, family = (self.visits.columns[column].to_numpy(), FAMILIES[self.structure.model.markers[column].family])
        measured = ~np.isnan(values)
        return family.link(values[measured], marker_trials(self.structure, column, self.visits.columns)[measured])

    def by_subject(self, working: Floats) -> Floats:
        """Each subject's log-likelihood, without its weight."""
        coefficients = self.coefficients(working)
        return np.concatenate(in_threads(lambda block: block.log_likelihoods(coefficients), self.blocks))

    def scores(self, working: Floats, directions: Floats) -> Floats:
        """[subjects, directions]: the slope of each subject's log-likelihood, without its weight."""
        coefficients, result = self.coefficients(working), []
        for block in self.new_blocks(shared=False):
            _, by_predictor = block.slopes(coefficients, block.node_weights(np.ones(block.subjects)))
            scores = np.zeros((len(working), block.subjects))
            for part, slope in zip(block.parts, by_predictor, strict=True):
                predictor, first = self.structure.predictors[part.predictor], self.slices[part.predictor].start
                for column, owner in np.ndindex(predictor.shape):
                    if directions[index := first + column * predictor.shape[1] + owner].any():
                        terms = part.design.matrix[:, column] * slope[:, owner]
                        scores[index] += np.bincount(part.subject, terms, block.subjects)
            result.append(scores.T @ directions)
        return np.vstack(result)


def split(visits: Visits) -> Iterator[Visits]:
    """The visits in blocks of whole subjects and of about equal size."""
    rows = len(visits.time)
    if rows <= BLOCK_ROWS:
        yield visits
        return
    starts = np.append(np.flatnonzero(visits.first), rows)
    even = np.linspace(0, rows, 2 * -(-rows // (2 * BLOCK_ROWS)) + 1)
    for start, end in pairwise(np.unique(starts[np.searchsorted(starts, even)])):
        yield visits.take(slice(start, end))


def _scaling(matrices: list[Floats], columns: int) -> Scaling:
    rows = sum(map(len, matrices))
    if not rows:
        return Scaling(np.zeros(columns), np.ones(columns))
    centre = np.sum([matrix.sum(axis=0) for matrix in matrices], axis=0) / rows
    scale = np.sqrt(np.sum([((matrix - centre) ** 2).sum(axis=0) for matrix in matrices], axis=0) / rows)
    constant = scale <= 1e-11 * np.abs(centre)
    scale = np.where(constant, np.where(centre == 0, 1.0, np.abs(centre)), scale)
    centre[0] = 0.0
    return Scaling(centre, scale)


def _lay_out(structure: Structure, visits: Visits, timeline: Timeline, shared: bool) -> AnyBlock:
    return lay_out_probit(structure, visits) if structure.probits else lay_out(structure, visits, timeline, shared)


def _scaled(block: AnyBlock, scalings: list[Scaling]) -> AnyBlock:
    for part in block.parts:
        part.design.matrix[:] = (part.design.matrix - scalings[part.predictor].centre) / scalings[part.predictor].scale
    return block
