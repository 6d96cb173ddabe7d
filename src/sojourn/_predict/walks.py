"""Drawing the paths of very many people who share a few profiles, as simulated trials need."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from sojourn._errors import InputError
from sojourn._model.graph import Graph
from sojourn._types import Bools, Floats, Ints

MOST_MOVES = 20_000  # For one subject.
TOO_MANY_MOVES = f"A subject moved more than {MOST_MOVES:,} times. Are the rates in the units of the follow-up?"
CERTAIN = 50.0  # A hazard that nobody outlasts.


class People(NamedTuple):
    """Times are from the start."""

    profile: Ints
    state: Ints
    treated_for: Floats
    followed_for: Floats


class Moves(NamedTuple):
    """At most one for each person."""

    person: Ints
    time: Floats
    state: Ints


class Walk(ABC):
    seconds_each: ClassVar[float]  # Roughly, for one person.

    @abstractmethod
    def moves(self, people: People, rng: np.random.Generator) -> list[Moves]:
        """In order of time for each person."""


class Frailties(NamedTuple):
    values: Floats  # [nodes]: what each adds to the log-rates of some transitions.
    chances: Floats  # [states, profiles, nodes], given the state at the start.
    transitions: Bools


@dataclass(frozen=True, eq=False)
class TabledWalk(Walk):
    """By competing clocks, under hazards that are constant within each cell of time."""

    graph: Graph
    edges: Floats  # Of the cells, from 0.
    # [transitions, untreated and treated, profiles, edges]: one running total for each transition.
    cumulative: Floats
    in_cycles: bool = False  # Moves, and the end of treatment, wait for the end of their cell.
    frailties: Frailties | None = None

    seconds_each = 4e-7

    @staticmethod
    def totals(hazards: Floats) -> Floats:
        """`cumulative`, from hazards [transitions, untreated and treated, profiles, cells]."""
        padded = np.concatenate([np.zeros((*hazards.shape[:3], 1)), hazards], axis=3)
        return np.cumsum(padded.reshape(len(hazards), -1), axis=1).reshape(padded.shape)

    def moves(self, people: People, rng: np.random.Generator) -> list[Moves]:
        """A person's place is their time in cells."""
        graph, cells = self.graph, np.arange(len(self.edges), dtype=float)
        stops, ends = (np.interp(own, self.edges, cells) for own in (people.treated_for, people.followed_for))
        if self.in_cycles:
            stops, ends = np.ceil(stops - 1e-6), np.floor(ends + 1e-6)
        frailty = self._drawn_frailties(people, rng)
        state, place, rounds = people.state.copy(), np.zeros(len(ends)), list[Moves]()
        who = np.flatnonzero(ends > 0)
        for _ in range(MOST_MOVES):
            if not len(who):
                return rounds
            treated = place[who] < stops[who]
            until = np.where(treated, np.minimum(stops[who], ends[who]), ends[who])
            table = (treated * self.cumulative.shape[2] + people.profile[who]) * len(cells)
            reached, target = self._next_moves(state[who], table, place[who], until, frailty[who], rng)
            place[who] = np.ceil(reached) if self.in_cycles else reached
            movers = who[target >= 0]
            state[movers] = target[target >= 0]
            rounds.append(Moves(movers, np.interp(place[movers], cells, self.edges), state[movers]))
            who = who[(place[who] < ends[who]) & ~graph.absorbing[state[who]]]
        raise InputError(TOO_MANY_MOVES)

    def _next_moves(
        self, state: Ints, table: Ints, place: Floats, until: Floats, frailty: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Ints]:
        """(The place of each person's next move, or else `until`; the state entered, or else -1)"""
        reached, target = until.copy(), np.full(len(state), -1)
        for move, (source, to) in enumerate(zip(self.graph.source, self.graph.target, strict=True)):
            rows, total = np.flatnonzero(state == source), self.cumulative[move].ravel()
            wait = rng.standard_exponential(len(rows))
            if self.frailties is not None and self.frailties.transitions[move]:
                wait /= frailty[rows]
            goal = _between(total, table[rows], place[rows]) + wait
            rings = goal < _between(total, table[rows], reached[rows])
            rows, goal = rows[rings], goal[rings]
            cell = np.searchsorted(total, goal, side="right") - 1
            within = (goal - total[cell]) / (total[cell + 1] - total[cell])
            reached[rows], target[rows] = cell - table[rows] + within.clip(1e-9), to
        return reached, target

    def _drawn_frailties(self, people: People, rng: np.random.Generator) -> Floats:
        if self.frailties is None:
            return np.ones(len(people.state))
        values, chances, _ = self.frailties
        row = people.state * chances.shape[1] + people.profile
        return np.asarray(np.exp(values)[drawn_from(chances.reshape(-1, len(values)), row, rng)])


def drawn_from(weights: Floats, row: Ints, rng: np.random.Generator) -> Ints:
    """A column for each of some rows of `weights`."""
    shares = weights / weights.sum(axis=1, keepdims=True).clip(1e-300)
    total = np.cumsum(shares)
    before = np.append(0.0, total)[row * weights.shape[1]]
    column = np.searchsorted(total, before + rng.random(len(row)), side="right") - row * weights.shape[1]
    last = weights.shape[1] - 1 - (weights[:, ::-1] > 0).argmax(axis=1)
    return np.asarray(np.minimum(column, last[row]))


def _between(total: Floats, table: Ints, place: Floats) -> Floats:
    cell = place.astype(np.int64)
    low = total[table + cell]
    return np.asarray(low + (place - cell) * (total.take(table + cell + 1, mode="clip") - low))
