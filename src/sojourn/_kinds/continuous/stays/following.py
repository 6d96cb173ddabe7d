"""Carrying people along the strands of one follow-up, for one profile under each draw."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from sojourn._data.observation import chain_of
from sojourn._engine.flows import Flows
from sojourn._engine.renewal import Chances, Renewal, forward, forward_through, new_renewal
from sojourn._engine.renewal_system import BY_STATE
from sojourn._indexing import run_ends
from sojourn._kinds.continuous.stays.bundles import Bundle, Points
from sojourn._kinds.continuous.stays.cuts import before_breaks, in_parts
from sojourn._kinds.continuous.stays.geometry import Geometry
from sojourn._kinds.continuous.stays.network import Course, Openings
from sojourn._kinds.continuous.stays.singularity import chance_per_hazard
from sojourn._kinds.continuous.stays.strand_rates import StrandRates
from sojourn._kinds.continuous.stays.switching import half_switches, strands_before, through_layers
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Pieces, Timeline
from sojourn._model.owners import covariates_of
from sojourn._model.spec import graph_of, time_scale_of
from sojourn._model.stays import stay_breaks
from sojourn._parallel.threads import in_threads
from sojourn._predict.effects import Arm, multipliers
from sojourn._predict.layers import Layers
from sojourn._predict.process import FollowUp
from sojourn._predict.protocol import Carried, Protocol
from sojourn._types import Bools, Floats, Ints

_POINTS_AT_ONCE = 300_000
_MORE_IN_LAYERS = 4  # They take one piece at a time, which costs less for more draws at once.
_FIRST_CELLS = 2

Treatment: TypeAlias = Arm | list[Floats]  # Or what a layer adds to the log-rates of each bundle.


class Outset(NamedTuple):
    """Where the stays are known: at the start, or earlier. From there people are followed to the start."""

    time: float
    openings: Openings
    shares: Floats | None = None  # [draws, openings], in place of their own.
    states: Floats | None = None  # [states, draws]: the chance of each, if that matters.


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
        marks = marked_times(follow_up)
        later = np.unique([*ends, *marks[1:], *mesh.cuts[(mesh.cuts > start) & (mesh.cuts < ends[-1])]])
        bounds = np.concatenate([[outset.time, outset.time, start, start], later])
        pieces = in_parts(_pieces(structure, bounds, profile, mesh.frozen_from), mesh.parts)
        everyone, breaks = np.arange(len(pieces.span)), np.concatenate(stay_breaks(structure.model, structure.encoding))
        marked = np.flatnonzero(run_ends(pieces.interval) & np.isin(bounds[1:], marks)[pieces.interval])
        pieces = before_breaks(pieces, 0 * everyone, marked, np.unique(breaks), everyone)

        last_of = np.flatnonzero(run_ends(pieces.interval))
        course = _course(structure, follow_up, outset, pieces.span, last_of[2])
        geometry = Geometry.of(structure, mesh.nodes, course, outset.openings, pieces, pieces.time)
        begin = outset.time + np.cumsum(pieces.span) - pieces.span
        return cls(structure, follow_up, geometry, begin, int(last_of[2]), last_of[3 + np.searchsorted(later, ends)])

    def flows(self, profile: pd.DataFrame, draws: Floats, outset: Outset, initial: Floats) -> Flows:
        """For one profile. Each array is [ends, states or transitions, arms x starts, draws].

        `initial` is [starts, states, draws].
        """
        geometry, follow_up, chain = self.geometry, self.follow_up, chain_of(self.structure.model)
        chances_of = self._chances(profile, draws, outset)

        def for_batch(batch: slice) -> Flows:
            under = partial(chances_of, batch)
            if follow_up.layers is not None:
                found = self._in_layers(follow_up.layers.take(batch), under, initial[0, :, batch])
            elif follow_up.protocol is not None:
                found = self._observed(follow_up.protocol, profile, draws[batch], under, initial[0, :, batch])
            else:
                found = []
                for chances in map(under, follow_up.arms):
                    for own in initial:
                        chances.evidence[:, self.start] = own[:, batch].T
                        found.append(self._recorded(forward(chain, geometry.net, chances, scaled=False)))
            return Flows._make(np.stack(arrays, axis=2) for arrays in zip(*found, strict=True))

        size = max(1, _POINTS_AT_ONCE // max(geometry.points, len(geometry.share) * len(geometry.rule)))
        size *= 1 if follow_up.layers is None else _MORE_IN_LAYERS
        parts = in_threads(for_batch, [slice(first, first + size) for first in range(0, len(draws), size)])
        return Flows._make(np.concatenate(arrays, axis=3) for arrays in zip(*parts, strict=True))

    def stays_at_start(self, profile: pd.DataFrame, estimates: Floats, outset: Outset) -> tuple[Floats, Floats]:
        """[states, strands]: (Some stays so far, the chance of each given the state). The first end is the start."""
        chances = self._chances(profile, estimates[None], outset)(slice(None), ())
        starts = np.asarray(self.follow_up.initial.any(axis=(0, 2, 3)))
        strands, state = strands_before(self.geometry.net, self.start + 1)
        mass = self._to_start(chances, starts[:, None].astype(float)).mass[0, strands]
        own = state == np.arange(len(starts))[:, None]
        return own * self.geometry.stay_at_end[strands], own * mass.clip(0)

    def _chances(self, profile: pd.DataFrame, draws: Floats, outset: Outset) -> Callable[[slice, Treatment], Chances]:
        """For a batch of the draws, under one of the follow-up's arms, under none, or in one layer."""
        structure, geometry = self.structure, self.geometry
        covariates = covariates_of(structure.model, structure.rates.formulas)
        rates = StrandRates.of(structure, geometry, covariates, partial(self._frame_at, profile))
        effects = {arm: [self._effects(arm, *own) for own in geometry.bundles] for arm in {(), *self.follow_up.arms}}

        def chances_of(batch: slice, treatment: Treatment) -> Chances:
            coefficients = structure.rates.coefficients(draws[batch])
            at_anchors = rates.design.linear_predictor(coefficients).swapaxes(1, 2)
            slopes = np.array([structure.varying.slopes(own).T for own in coefficients])
            evidence = np.ones((len(slopes), *geometry.net.first.shape))
            if outset.states is not None:
                evidence[:, 0] = outset.states[:, batch].T
            with np.errstate(all="ignore"):
                added = treatment if isinstance(treatment, list) else effects[treatment]
                chances = rates.chances(at_anchors, slopes, evidence, added)[0]
            share = chances.share.copy()
            if outset.shares is not None:
                share[:, : outset.shares.shape[1]] = outset.shares[batch]
            return chances._replace(share=share)

        return chances_of

    def _to_start(self, chances: Chances, initial: Floats) -> Renewal:
        chances.evidence[:, self.start] = initial.T
        out = new_renewal(self.geometry.net, chances, scaled=False)
        forward_through(chain_of(self.structure.model), self.geometry.net, chances, out, range(self.start + 1))
        return out

    def _in_layers(self, layers: Layers, under: Callable[[Treatment], Chances], initial: Floats) -> list[Flows]:
        """For each layer. Those with the same effects share their chances."""
        net, later = self.geometry.net, slice(self.start + 1, None)
        sent = layers.home != np.arange(layers.count)[:, None]
        alike = [(*sent[own], *(effect.layers[own] for effect in layers.effects)) for own in range(layers.count)]
        found = {kind: under(self._layer_effects(layers, alike.index(kind))) for kind in set(alike)}
        chances = [found[kind] for kind in alike]
        out = [self._to_start(own, initial) for own in chances]
        halves = half_switches(layers, self.begin[later] - self.follow_up.start, self.geometry.pieces.span[later])
        occupancy = through_layers(chain_of(self.structure.model), net, layers, chances, out, halves)
        flows = [self._recorded(own, least=-np.inf) for own in out]
        # Those who are sent to another layer enter their state in one, and leave it in the other.
        time = layers.at_home(np.array([own.time for own in flows]).swapaxes(1, 2)).swapaxes(1, 2)
        at_ends = occupancy[self.records - later.start].swapaxes(0, 1)
        return [Flows(at_ends[layer], time[layer], own.moves) for layer, own in enumerate(flows)]

    @np.errstate(divide="ignore")
    def _layer_effects(self, layers: Layers, layer: int) -> list[Floats]:
        """For each bundle, [draws, ways out, parts, points or 1, strands]."""
        graph, result = graph_of(self.structure.model), []
        for bundle, points in self.geometry.bundles:
            elapsed = self._times(bundle, points, layers.wanes) - self.follow_up.start
            factor = np.ones((layers.start.shape[2], len(bundle.moves), *elapsed.shape))
            for effect in layers.effects:
                if effect.layers[layer] and (ways := effect.transitions[bundle.moves]).any():
                    own = effect.factors(elapsed.ravel() / layers.year, 0.0)
                    factor[:, ways] *= own.T.reshape(-1, 1, *elapsed.shape)
            factor *= layers.home[layer, graph.source[bundle.moves[0]]] == layer
            result.append(np.where(bundle.piece > self.start, np.log(factor), 0.0))
        return result

    def _observed(
        self, protocol: Protocol, profile: pd.DataFrame, draws: Floats, under: Callable[[Arm], Chances], initial: Floats
    ) -> list[Flows]:
        """For each arm. Between two ends, people are held as the strands with which the next piece begins."""
        net, chain, plain = self.geometry.net, chain_of(self.structure.model), under(())
        out, first_piece = self._to_start(plain, initial), np.append(self.start, self.records) + 1
        at_start = out.mass[:, strands_before(net, first_piece[0])[0]].T

        def carry(treated: Chances, ends: range, held: Floats, on_treatment: bool) -> Carried:
            pieces = range(first_piece[ends.start], first_piece[ends.stop])
            out.mass[:, strands_before(net, pieces.start)[0]] = held.T
            forward_through(chain, net, treated if on_treatment else plain, out, pieces)
            occupancy = out.vector[:, self.records[ends]].transpose(1, 2, 0).clip(0)
            if pieces.stop == len(net.opens):
                return Carried(occupancy, occupancy[-1], np.arange(occupancy.shape[1]))
            strands, state = strands_before(net, pieces.stop)
            return Carried(occupancy, out.mass[:, strands].T, state)

        chances = protocol.chance_of_record(self.structure, draws, profile, self.follow_up.ends)
        return [
            protocol.observe(partial(carry, under(arm) if arm else plain), at_start, chances, bool(arm))
            for arm in self.follow_up.arms
        ]

    def _frame_at(self, profile: pd.DataFrame, names: list[str], _: Ints, times: Floats) -> Any:
        scale = time_scale_of(self.structure.model)
        own = profile[[name for name in profile if name in names or name == scale.column]]
        return scale.moved(own.take(np.zeros(times.size, int)).reset_index(drop=True), times.ravel()), None

    def _effects(self, arm: Arm, bundle: Bundle, points: Points) -> Floats:
        """[ways out, parts, points or 1, strands]: what a treatment, and the stops, add to the log-rates."""
        graph, follow_up = graph_of(self.structure.model), self.follow_up
        times = self._times(bundle, points, any(effect.half_life for effect in arm))
        factor = multipliers(arm, graph, follow_up.start, times.ravel()).T[bundle.moves].reshape(-1, *times.shape)
        if follow_up.stop is not None and follow_up.stop[graph.source[bundle.moves[0]]]:
            factor = 0 * factor
        with np.errstate(divide="ignore"):
            return np.where(bundle.piece > self.start, np.log(factor), 0.0)

    def _times(self, bundle: Bundle, points: Points, wanes: bool) -> Floats:
        """When to take an effect: at each point if it wanes, and otherwise midway through the piece."""
        span = self.geometry.pieces.span[bundle.piece]
        return np.asarray(self.begin[bundle.piece] + span - (points.left if wanes else span[None, None] / 2))

    def _recorded(self, renewal: Renewal, least: float = 0.0) -> Flows:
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
        return Flows._make(own[:, self.records - later.start].transpose(1, 2, 0).clip(least) for own in arrays)


def marked_times(follow_up: FollowUp) -> Floats:
    """The start, and the later times at which a figure is taken or an effect changes."""
    start, ends = follow_up.start, follow_up.ends
    changes = [time for time in follow_up.breaks if start < time < ends[-1]]
    return np.unique([start, *changes, *(ends if follow_up.until_empty is None else ())])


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
