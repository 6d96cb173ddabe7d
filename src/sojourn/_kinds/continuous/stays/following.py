"""Carrying people along the strands of one follow-up, for profiles and draws."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from sojourn._data.observation import chain_of
from sojourn._engine.flows import Flows
from sojourn._engine.renewal import Renewal, forward
from sojourn._engine.renewal_system import BY_STATE
from sojourn._indexing import run_ends
from sojourn._kinds.continuous.stays.bundles import Bundle, Points
from sojourn._kinds.continuous.stays.cuts import before_breaks, in_parts
from sojourn._kinds.continuous.stays.geometry import Geometry
from sojourn._kinds.continuous.stays.network import Course, Openings
from sojourn._kinds.continuous.stays.singularity import chance_per_hazard
from sojourn._kinds.continuous.stays.strand_rates import StrandRates
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Pieces, Timeline
from sojourn._model.owners import covariates_of
from sojourn._model.spec import graph_of, time_scale_of
from sojourn._model.stays import stay_breaks
from sojourn._parallel.threads import in_threads
from sojourn._predict.effects import Arm, effect_breaks, multipliers
from sojourn._predict.process import FollowUp
from sojourn._types import Bools, Floats, Ints

_POINTS_AT_ONCE = 300_000
_FIRST_CELLS = 2


class Outset(NamedTuple):
    """Where the stays are known: at the start, or earlier. From there people are followed to the start."""

    time: float
    openings: Openings
    shares: Floats | None = None  # [draws, openings], in place of their own.
    states: Floats | None = None  # [states, profiles, draws]: the chance of each, if that matters.


class Mesh(NamedTuple):
    cuts: Floats = np.empty(0)  # Times, beside those that the model and the follow-up need.
    nodes: int = 8
    parts: int = 1
    frozen_from: float = np.inf  # After this the formulas keep their time, and only the stay runs on.


@dataclass(frozen=True, eq=False)
class Following:
    structure: Structure
    follow_up: FollowUp
    geometry: Geometry
    begin: Floats  # [pieces]
    start: int  # The piece that ends at the start, and has no length.
    records: Ints  # The piece that ends at each end.

    @classmethod
    def of(cls, structure: Structure, follow_up: FollowUp, outset: Outset, profile: pd.DataFrame, mesh: Mesh) -> Self:
        start, ends = follow_up.start, follow_up.ends
        changes = [time for time in effect_breaks(follow_up.arms, start) if start < time < ends[-1]]
        later = np.unique([*ends, *changes, *mesh.cuts[(mesh.cuts > start) & (mesh.cuts < ends[-1])]])
        bounds = np.concatenate([[outset.time, outset.time, start, start], later])
        pieces = in_parts(_pieces(structure, bounds, profile, mesh.frozen_from), mesh.parts)
        everyone, breaks = np.arange(len(pieces.span)), np.concatenate(stay_breaks(structure.model, structure.encoding))
        marks = [start, *changes, *(ends if follow_up.until_empty is None else ())]
        marked = np.flatnonzero(run_ends(pieces.interval) & np.isin(bounds[1:], marks)[pieces.interval])
        pieces = before_breaks(pieces, 0 * everyone, marked, np.unique(breaks), everyone)

        last_of = np.flatnonzero(run_ends(pieces.interval))
        course = _course(structure, follow_up, outset, pieces.span, last_of[2])
        geometry = Geometry.of(structure, mesh.nodes, course, outset.openings, pieces, pieces.time)
        begin = outset.time + np.cumsum(pieces.span) - pieces.span
        return cls(structure, follow_up, geometry, begin, int(last_of[2]), last_of[3 + np.searchsorted(later, ends)])

    def flows(self, profile: pd.DataFrame, draws: Floats, outset: Outset, initial: Floats) -> Flows:
        """For one profile. Each array is [ends, states or transitions, arms x starts, draws].

        `initial` is [starts, states, draws], and the outset's `states` are [states, draws].
        """
        structure, geometry = self.structure, self.geometry
        covariates = covariates_of(structure.model, structure.rates.formulas)
        rates = StrandRates.of(structure, geometry, covariates, partial(self._frame_at, profile))
        effects = [[self._effects(arm, *own) for own in geometry.bundles] for arm in self.follow_up.arms]
        chain = chain_of(structure.model)

        def for_batch(batch: slice) -> Flows:
            coefficients = structure.rates.coefficients(draws[batch])
            at_anchors = rates.design.linear_predictor(coefficients).swapaxes(1, 2)
            slopes = np.array([structure.varying.slopes(own).T for own in coefficients])
            evidence = np.ones((len(slopes), *geometry.net.first.shape))
            if outset.states is not None:
                evidence[:, 0] = outset.states[:, batch].T
            found = []
            for arm in effects:
                with np.errstate(all="ignore"):
                    chances = rates.chances(at_anchors, slopes, evidence, arm)[0]
                if outset.shares is not None:
                    share = chances.share.copy()
                    share[:, : outset.shares.shape[1]] = outset.shares[batch]
                    chances = chances._replace(share=share)
                for own in initial:
                    evidence[:, self.start] = own[:, batch].T
                    found.append(self._recorded(forward(chain, geometry.net, chances, scaled=False)))
            return Flows._make(np.stack(arrays, axis=2) for arrays in zip(*found, strict=True))

        size = max(1, _POINTS_AT_ONCE // max(geometry.points, len(geometry.share) * len(geometry.rule)))
        parts = in_threads(for_batch, [slice(first, first + size) for first in range(0, len(draws), size)])
        return Flows._make(np.concatenate(arrays, axis=3) for arrays in zip(*parts, strict=True))

    def _frame_at(self, profile: pd.DataFrame, names: list[str], _: Ints, times: Floats) -> Any:
        scale = time_scale_of(self.structure.model)
        own = profile[[name for name in profile if name in names or name == scale.column]]
        return scale.moved(own.take(np.zeros(times.size, int)).reset_index(drop=True), times.ravel()), None

    def _effects(self, arm: Arm, bundle: Bundle, points: Points) -> Floats:
        """[ways out, parts, points or 1, strands]: what a treatment, and the stops, add to the log-rates."""
        graph, follow_up, span = graph_of(self.structure.model), self.follow_up, self.geometry.pieces.span[bundle.piece]
        left = points.left if any(effect.half_life for effect in arm) else span[None, None] / 2
        times = self.begin[bundle.piece] + span - left
        factor = multipliers(arm, graph, follow_up.start, times.ravel()).T[bundle.moves].reshape(-1, *times.shape)
        if follow_up.stop is not None and follow_up.stop[graph.source[bundle.moves[0]]]:
            factor = 0 * factor
        with np.errstate(divide="ignore"):
            return np.where(bundle.piece > self.start, np.log(factor), 0.0)

    def _recorded(self, renewal: Renewal) -> Flows:
        """Time in a state is what its occupants have left of each piece, less what they have left when they leave."""
        graph, rule, discount = graph_of(self.structure.model), self.geometry.rule, self.follow_up.discount
        later = slice(self.start + 1, None)
        span, flux = self.geometry.pieces.span[later, None], renewal.flux[:, later]
        shares = np.append(0.0, rule.nodes)
        worth = np.exp(-discount * (self.begin[later, None] - self.follow_up.start + span * shares))
        left = span * np.append(1.0, rule.nodes[::-1])
        left *= worth * chance_per_hazard(discount * left)[0]
        direction = np.eye(len(graph.states))[graph.target] - np.eye(len(graph.states))[graph.source]
        time = (
            renewal.vector[:, self.start : -1] * left[:, :1] + np.einsum("ipmn,pn->ipm", flux, left[:, 1:]) @ direction
        )
        moves = np.einsum("ipmn,pn->ipm", flux, worth[:, 1:])
        arrays = renewal.vector[:, later], time.cumsum(axis=1), moves.cumsum(axis=1)
        return Flows._make(own[:, self.records - later.start].transpose(1, 2, 0).clip(0) for own in arrays)


def _pieces(structure: Structure, bounds: Floats, profile: pd.DataFrame, frozen_from: float) -> Pieces:
    first, last = bounds[0], min(bounds[-1], frozen_from)
    timeline = Timeline.of(structure, first, last, _FIRST_CELLS).for_one(profile, first, last)
    pieces = timeline.pieces(np.minimum(bounds[:-1], last), np.minimum(bounds[1:], last))
    frozen = bounds[pieces.interval] >= frozen_from
    return pieces._replace(span=np.where(frozen, np.diff(bounds)[pieces.interval], pieces.span))


def _course(structure: Structure, follow_up: FollowUp, outset: Outset, span: Floats, start: int) -> Course:
    graph = graph_of(structure.model)
    opened = np.isin(np.arange(len(graph.states)), outset.openings.state)
    before = graph.reach[opened].any(axis=0) if outset.time < follow_up.start else opened
    moving = np.ones(len(graph.source), bool) if follow_up.stop is None else ~follow_up.stop[graph.source]
    initial: Bools = np.asarray(follow_up.initial.any(axis=(0, 2, 3)))
    after = replace(graph, source=graph.source[moving], target=graph.target[moving]).reach[initial].any(axis=0)

    piece = np.arange(len(span))[:, None]
    live = np.where(piece == 0, opened, np.where(piece <= start, before & graph.leading_to(initial), after))
    allowed = np.where(piece == start, initial, True)
    renews = (piece == start) & ~before  # Nobody can have been there, so they are taken to have just entered.
    by_state = (piece == start) | ((piece == 0) & (outset.shares is None))
    no = np.zeros(len(span), bool)
    return Course(
        piece[:, 0] == 0, span, live, moving | (piece <= start), allowed, renews, no, BY_STATE * by_state[:, 0]
    )
