"""The rates along every strand, and from them the chances that the renewal equations take."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from sojourn._engine.intern import distinct
from sojourn._engine.node_shares import gather_back, share_out
from sojourn._engine.renewal import Chances, Renewal, Worth
from sojourn._engine.renewal_system import Network
from sojourn._kinds.continuous.stays.bundles import Bundle, JumpBundle
from sojourn._kinds.continuous.stays.exits import Exits, exits_along
from sojourn._kinds.continuous.stays.geometry import Geometry
from sojourn._kinds.continuous.stays.quadrature import Quadrature
from sojourn._kinds.continuous.stays.singularity import MOST_LOG_RATE, missed_entries
from sojourn._likelihood.design_matrix import DesignMatrix
from sojourn._likelihood.structure import Structure
from sojourn._model.expression import STAY
from sojourn._model.spec import graph_of
from sojourn._types import Bools, Floats, Ints

_SHORTEST = 1e-30  # A stay so short that a hazard is a power of it there.

# From the names of some covariates, pieces, and times [..., pieces]: a frame, and where each of its rows came from.
FrameAt: TypeAlias = Callable[[list[str], Ints, Floats], tuple[pd.DataFrame, Callable[[int], str] | None]]
Pullback: TypeAlias = Callable[[Renewal, Worth, bool], tuple[Floats, Floats]]


class Changes(NamedTuple):
    """The design along a bundle, less that at its anchors."""

    anchor: Ints  # [strands]
    columns: Ints  # Among those that vary: the ones that the ways out use.
    values: Floats  # [columns, ..., strands]

    def log_rates(self, at_anchors: Floats, slopes: Floats, moves: Ints) -> Floats:
        """[items, moves, ..., strands], from log-rates [items, moves, anchors] and slopes [items, moves, columns]."""
        points = self.values.shape[1:]
        level = at_anchors[:, moves[:, None], self.anchor].reshape(len(slopes), len(moves), *[1] * len(points[:-1]), -1)
        change = np.tensordot(slopes[:, moves[:, None], self.columns], self.values, 1)
        return np.asarray(np.add(change, level, out=change))


def varying_columns_of(structure: Structure) -> Bools:
    """[varying columns and offsets, transitions]"""
    rates = structure.rates
    used = np.zeros(rates.shape)
    used[rates.column, rates.owner] = 1
    return structure.varying.slopes(used).astype(bool)


def powers_of_stay(structure: Structure, frame: pd.DataFrame) -> Floats:
    """[rows, varying columns and offsets]: the slope of each in the log of the stay, as the stay falls to 0."""
    short, longer = (structure.varying_values(frame.assign(**{STAY: own})) for own in (_SHORTEST, _SHORTEST * math.e))
    return np.round(longer - short, 12).T


@dataclass(frozen=True, eq=False)
class StrandRates:
    rule: Quadrature
    net: Network
    target: Ints  # Of each transition.
    share: Floats
    design: DesignMatrix  # At the anchors.
    bundles: list[tuple[Bundle, Changes]]
    jumps: list[tuple[JumpBundle, Changes]]
    powers: Floats  # The distinct rows of `powers_of_stay`.
    power_of: Ints  # [anchors]
    singular: Bools  # [transitions]

    @classmethod
    def of(cls, structure: Structure, geometry: Geometry, covariates: list[str], frame_at: FrameAt) -> Self:
        anchors, used = geometry.anchors, varying_columns_of(structure)
        frame, place = frame_at(covariates, anchors.piece, anchors.time[None])
        frame[STAY] = anchors.stay
        at_anchors = structure.varying_values(frame, place)
        powers = powers_of_stay(structure, frame)
        power_of, examples = distinct(*powers.T)

        def changes(moves: Ints, anchor: Ints, time: Floats, stay: Floats) -> Changes:
            columns = np.flatnonzero(used[:, moves].any(axis=1))
            if not len(columns):
                return Changes(anchor, columns, np.empty((0, *stay.shape)))
            own, where = frame_at(structure.varying.variables, anchors.piece[anchor], time.reshape(-1, len(anchor)))
            remembers = any(STAY in structure.rates.owners[move].formula.variables for move in moves)
            own[STAY] = stay.ravel() if remembers else anchors.stay[0]
            values = structure.varying_values(own, where)[columns].reshape(len(columns), -1, len(anchor))
            return Changes(
                anchor, columns, (values - at_anchors[columns[:, None], anchor][:, None]).reshape(-1, *stay.shape)
            )

        along = [
            (own, changes(own.moves, anchors.of_piece[own.piece], geometry.times(own, points), points.stay))
            for own, points in geometry.bundles
        ]
        jumps = [
            (own, changes(own.moves, anchors.of_jump[own.piece], anchors.time[anchors.of_jump[own.piece]], own.stay))
            for own in geometry.jumps
        ]
        design, target = structure.design(structure.rates, frame, place), graph_of(structure.model).target
        singular = powers.any(axis=0) @ used
        return cls(
            geometry.rule,
            geometry.net,
            target,
            geometry.share,
            design,
            along,
            jumps,
            powers[examples],
            power_of,
            singular,
        )

    def rescale(self, scale: Floats) -> None:
        """Divide the first of the varying columns, in place."""
        scale = np.append(scale, np.ones(self.powers.shape[1] - len(scale)))
        self.powers[:] /= scale
        for _, changes in (*self.bundles, *self.jumps):
            changes.values.T[:] /= scale[changes.columns]

    def chances(
        self, at_anchors: Floats, slopes: Floats, evidence: Floats, effects: list[Floats] | None = None
    ) -> tuple[Chances, Pullback]:
        """From log-rates [items, transitions, anchors], slopes [items, transitions, columns], and what any `effects`
        add to each bundle's log-rates.

        The pullback is for one item. It gives the derivatives by the log-rates [transitions, anchors] and by the
        slopes [transitions, columns], those for each anchor apart if asked.
        """
        items, strands, slots = len(slopes), len(self.share), int(self.net.slot.max()) + 1
        power = slopes @ self.powers.T
        survival, transfer = np.ones((items, strands)), np.zeros((items, strands, slots, len(self.rule)))
        jump_rate = np.zeros((items, strands if self.jumps else 0, slots))

        def power_along(moves: Ints, changes: Changes) -> Floats:
            own = self.power_of[changes.anchor] if len(self.powers) > 1 else np.zeros(1, int)
            return np.asarray(power[:, moves[:, None], own])

        along: list[Exits] = []
        for number, (bundle, changes) in enumerate(self.bundles):
            log_rates = changes.log_rates(at_anchors, slopes, bundle.moves)
            if effects is not None:
                log_rates += effects[number]
            singular = bundle.fresh and self.singular[bundle.moves].any()
            own = power_along(bundle.moves, changes) if singular else None
            found = exits_along(self.rule, log_rates, bundle.length, own, bundle.first_node is not None)
            survival[:, bundle.strand] = found.survival
            if found.exits is not None:
                _transfer(bundle, found.exits, transfer)
            if items == 1:
                along.append(found._replace(exits=None))

        jumps: list[tuple[Floats, Floats | None]] = []  # The derivatives of each rate by its log, and by the power.
        for jump, changes in self.jumps:
            rates = np.exp(np.minimum(changes.log_rates(at_anchors, slopes, jump.moves), MOST_LOG_RATE))
            jumps.append((rates, None))
            if jump.last_node_of is not None and self.singular[jump.moves].any():
                missed = missed_entries(self.rule, power_along(jump.moves, changes), jump.last_node_of, rates)
                jumps[-1] = rates + missed.by_log_rate, missed.by_power
                rates = rates + missed.value
            jump_rate[:, jump.strand, : len(jump.moves)] = rates.swapaxes(1, 2)

        def pullback(seen: Renewal, worth: Worth, by_anchor: bool) -> tuple[Floats, Floats]:
            sums = _Sums.zero(at_anchors.shape[1:], slopes.shape[2], by_anchor)
            mass = seen.mass[0]

            def add(moves: Ints, changes: Changes, by_log: Floats, by_power: Floats | None) -> None:
                sums.add_points(moves, changes, by_log[0])
                if by_power is not None:
                    powers = self.powers[self.power_of[changes.anchor]][:, changes.columns].T
                    sums.add_slopes(moves, changes._replace(values=powers), by_power[0])

            for (bundle, changes), found in zip(self.bundles, along, strict=True):
                by_exit = _by_exit(bundle, worth.mass, len(self.rule))
                own = mass[bundle.strand]
                by_survival = (own * worth.surviving[bundle.strand])[None]
                add(bundle.moves, changes, *found.pullback(by_survival, None if by_exit is None else by_exit * own))
            for (jump, changes), (by_log, by_power) in zip(self.jumps, jumps, strict=True):
                by_rate = worth.ended[jump.piece, self.target[jump.moves, None]] * (mass * survival[0])[jump.strand]
                add(jump.moves, changes, by_rate * by_log, None if by_power is None else by_rate * by_power)
            return sums.by_level, sums.by_slope

        share = np.broadcast_to(self.share, survival.shape)
        return Chances(share, survival, transfer, jump_rate, evidence), pullback


def _transfer(bundle: Bundle, exits: Floats, transfer: Floats) -> None:
    by_point = exits.reshape(*exits.shape[:2], -1, len(bundle.strand))
    if bundle.shares is None:
        transfer[:, bundle.strand, : len(bundle.moves)] = by_point.transpose(0, 3, 1, 2)
    else:
        share_out(by_point, *bundle.shares, bundle.strand, transfer)


def _by_exit(bundle: Bundle, worth: Floats, nodes: int) -> Floats | None:
    """[1, moves, parts, points, strands], for a mass of 1."""
    if bundle.first_node is None:
        return None
    if bundle.shares is None:
        first = bundle.first_node[:, None]
        return np.where(first < 0, 0.0, worth.take(first + np.arange(nodes)[:, None], mode="clip"))[None, :, None]
    by_exit = np.zeros((len(bundle.moves), len(bundle.length) * nodes, len(bundle.strand)))
    gather_back(worth, bundle.first_node, *bundle.shares, by_exit)
    return by_exit.reshape(1, len(by_exit), -1, nodes, len(bundle.strand))


class _Sums(NamedTuple):
    by_level: Floats  # [transitions, anchors]
    by_slope: Floats  # [transitions, columns], or [transitions, columns, anchors]

    @classmethod
    def zero(cls, shape: tuple[int, ...], columns: int, by_anchor: bool) -> Self:
        return cls(np.zeros(shape), np.zeros((shape[0], columns, *shape[1:] * by_anchor)))

    def add_points(self, moves: Ints, changes: Changes, by_log: Floats) -> None:
        by_strand = by_log.reshape(len(moves), -1, len(changes.anchor)).sum(axis=1)
        for move, own in zip(moves, by_strand, strict=True):
            self.by_level[move] += np.bincount(changes.anchor, own, self.by_level.shape[1])
        self.add_slopes(moves, changes, by_log)

    def add_slopes(self, moves: Ints, changes: Changes, by_log: Floats) -> None:
        if not len(changes.columns):
            return
        by_log = by_log.reshape(len(moves), -1, len(changes.anchor))
        values = changes.values.reshape(-1, *by_log.shape[1:])
        if self.by_slope.ndim == 2:
            self.by_slope[moves[:, None], changes.columns] += (
                by_log.reshape(len(moves), -1) @ values.reshape(len(values), -1).T
            )
        else:
            place = moves[:, None, None], changes.columns[:, None], changes.anchor
            np.add.at(self.by_slope, place, np.einsum("mpg,cpg->mcg", by_log, values))
