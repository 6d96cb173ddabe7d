"""The process of a model that moves in cycles: p(t + 1) = p(t) P(t)."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import count, islice, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from sojourn._engine.flows import Flows
from sojourn._errors import InputError, warn
from sojourn._kinds.cycles.layered import one_cycle_in_layers, with_hazard_ratios
from sojourn._kinds.cycles.probabilities import above_one, piecewise_probability
from sojourn._kinds.cycles.rules import cycle_of
from sojourn._likelihood.structure import at_times
from sojourn._model.death import dead_states
from sojourn._model.owners import covariates_of
from sojourn._model.rules import rules_of
from sojourn._predict.effects import multipliers
from sojourn._predict.process import EMPTY, FollowUp, Process, Solution, never_ends
from sojourn._predict.profiles import Profiles
from sojourn._predict.protocol import Carried, Protocol
from sojourn._predict.walks import CERTAIN, TabledWalk, Walk
from sojourn._types import Bools, Floats, Ints

_MOST_CYCLES = 100_000
_CHUNK = 2_000_000


class _Cycle(NamedTuple):
    probabilities: Floats  # [transitions, arms or layers, profiles, draws]
    side_before: Floats  # [side outcomes, states, profiles, draws]: the probability of each, at the cycle's start
    side_after: Floats


class CycleProcess(Process):
    """A `frame` holds covariates, and the time at the start of a cycle."""

    @abstractmethod
    def transition_probabilities(self, draws: Floats, frame: pd.DataFrame) -> Floats:
        """[rows, transitions, draws or 1]: of each move in one cycle."""

    def side_outcome_probabilities(self, draws: Floats, frame: pd.DataFrame) -> dict[str, Floats]:
        """[rows, states, draws] for each side outcome."""
        model, result = self.structure.model, {}
        for name, side in model.side_outcomes.items():
            result[name] = np.zeros((len(frame), len(model.states), len(draws)))
            for state, pieces in (side.probabilities or {}).items():
                written = piecewise_probability(self.structure, pieces, frame, f"{name} in {state}")
                result[name][:, model.states.index(state)] = written[:, None]
        return result

    @property
    def first_moves(self) -> Bools:
        """Those that come first in a cycle, so that the others are among the people who are left."""
        return np.asarray(dead_states(self.structure.model)[self.graph.target])

    @property
    def cycle(self) -> float:
        return cycle_of(self.structure.model)

    @property
    def covariates(self) -> list[str]:
        model, rules = self.structure.model, rules_of(self.structure.model)
        fitted = [formula for group in rules.groups() for formula in group.formulas]
        names = covariates_of(model, [*rules.given_formulas(), *fitted])
        if self.scale.age_advances and rules.has_tables_by_age() and self.scale.age not in names:
            names.append(self.scale.age)
        return names

    @property
    def matrix_span(self) -> float:
        return self.cycle

    def next_stop(self, start: float, time: float) -> float:
        return start + self.cycle * math.ceil((time - start) / self.cycle)

    def nearest_span(self, span: float) -> float:
        return self.cycle * max(1, round(span / self.cycle))

    def stops_between(self, start: float, end: float) -> Floats:
        cycles = max(int((end - start) / self.cycle), 1)
        return start + self.cycle * np.arange(cycles + 1.0)

    def timing_footnotes(self, half_cycle: bool) -> list[str]:
        if half_cycle:
            return ["Moves happen midway through their cycle."]
        return ["Moves happen at the start of their cycle, which counts in the state at its end; see half_cycle."]

    def rates(self, draws: Floats, profiles: pd.DataFrame, times: Floats) -> Floats:
        raise InputError("This model moves in cycles, and has no rates. Ask for its matrices instead.")

    def solve(self, draws: Floats, profiles: Profiles, follow_up: FollowUp) -> Solution:
        graph = self.graph
        cycle = self.cycle
        side_outcomes = self.structure.model.side_outcomes
        _warn_of_parts_of_cycles(follow_up, cycle)
        if follow_up.protocol is not None:
            return self._observed(draws, profiles, follow_up, follow_up.protocol)
        wanted = self._cycles_to_ends(follow_up) if follow_up.until_empty is None else None
        cycles = self._cycles(draws, profiles.frame, follow_up, None if wanted is None else wanted[-1])

        # Arrays are [states or transitions, arms x starts, profiles, draws].
        initial = follow_up.each_initial(len(profiles.frame), len(draws))
        layers, late = follow_up.layers, follow_up.share_at_end
        placed = np.tile(initial, (len(follow_up.arms), 1, 1, 1)) if layers is None else layers.placed(initial[0])
        occupancy = placed.swapaxes(0, 1)
        time = np.zeros(occupancy.shape)
        moves = np.zeros((len(graph.source), *occupancy.shape[1:]))
        side = np.zeros((len(side_outcomes), *occupancy.shape[1:]))

        records = []
        for number in count():
            worth_before, worth_after = np.exp(-follow_up.discount * cycle * np.array([number, number + 1]))
            if wanted is None:
                finished = self._has_emptied(occupancy, follow_up, number, worth_before)
                ends_here = int(finished)
            else:
                finished = number == wanted[-1]
                ends_here = int((wanted == number).sum())
            for _ in range(ends_here):
                records.append([profiles.averaged(array) for array in (occupancy, time, moves, side)])
            if finished:
                break
            probabilities, side_before, side_after = next(cycles)
            if layers is None:
                moved, after = self._one_cycle(occupancy, np.repeat(probabilities, len(initial), axis=1))
            else:
                switches = layers.switches_in_cycle(number * cycle, cycle)
                moved, after = one_cycle_in_layers(graph, layers, occupancy, probabilities, switches)
            time_before = cycle * (1 - late) * worth_before * occupancy
            time_after = cycle * late * worth_after * after
            side = side + np.einsum("ospd,sapd->oapd", side_before, time_before)
            side = side + np.einsum("ospd,sapd->oapd", side_after, time_after)
            time = time + time_before + time_after
            moves = moves + moved * ((1 - late) * worth_before + late * worth_after)
            occupancy = after

        *flows, sides = map(np.stack, zip(*records, strict=True))
        elapsed = cycle * np.array([number] if wanted is None else wanted, dtype=float)
        return Solution(Flows(*flows), elapsed, dict(zip(side_outcomes, sides.swapaxes(0, 1), strict=True)))

    def _one_cycle(self, occupancy: Floats, probabilities: Floats) -> tuple[Floats, Floats]:
        """(Those who make each move, the occupancy after that)"""
        graph, each_state = self.graph, np.eye(len(occupancy))
        moved = occupancy[graph.source] * probabilities
        net_change = (each_state[graph.target] - each_state[graph.source]).T  # [states, transitions]
        return moved, np.maximum(occupancy + np.tensordot(net_change, moved, 1), 0)

    def _observed(self, draws: Floats, profiles: Profiles, follow_up: FollowUp, protocol: Protocol) -> Solution:
        wanted, frame = self._cycles_to_ends(follow_up), profiles.frame
        initial, before = follow_up.each_initial(len(frame), len(draws))[0], np.append(0, wanted)
        each_arm = replace(follow_up, arms=((), *follow_up.arms))

        def carry(treated: Floats, plain: Floats, ends: range, held: Floats, on_treatment: bool) -> Carried:
            occupancy = []
            for end in ends:
                for probabilities in (treated if on_treatment else plain)[before[end] : wanted[end]]:
                    held = self._one_cycle(held, probabilities)[1]
                occupancy.append(held)
            return Carried(np.array(occupancy), held, np.arange(len(held)))

        parts = []
        at_once = max(1, _CHUNK // (wanted[-1] * len(self.graph.source) * len(each_arm.arms) * len(draws)))
        for first in range(0, len(frame), at_once):
            rows = slice(first, first + at_once)
            start = initial[:, rows].reshape(len(initial), -1)
            plain, *by_arm = self._probabilities(draws, frame[rows], each_arm, wanted[-1])
            chances = protocol.chance_of_record(self.structure, draws, frame[rows], follow_up.ends)
            flows = [
                protocol.observe(partial(carry, own, plain), start, chances, bool(arm))
                for arm, own in zip(follow_up.arms, by_arm, strict=True)
            ]
            arrays = [np.stack(own, axis=2) for own in zip(*flows, strict=True)]
            arrays = [own.reshape(*own.shape[:3], -1, len(draws)) for own in arrays]
            parts.append(arrays if profiles.weight is None else [profiles.weight[None, rows] @ own for own in arrays])
        join = partial(np.concatenate, axis=3) if profiles.weight is None else partial(np.sum, axis=0)
        return Solution(Flows._make(join(own) for own in zip(*parts, strict=True)), self.cycle * wanted.astype(float))

    def _probabilities(self, draws: Floats, frame: pd.DataFrame, follow_up: FollowUp, cycles: int) -> Floats:
        """[arms, cycles, transitions, profiles x draws]"""
        shape = len(self.graph.source), len(follow_up.arms), len(frame), len(draws)
        each = islice(self._cycles(draws, frame, follow_up, cycles), cycles)
        found = np.array([np.broadcast_to(own.probabilities, shape) for own in each])
        return found.reshape(cycles, *shape[:2], -1).transpose(2, 0, 1, 3)

    def walk(self, estimates: Floats, profiles: pd.DataFrame, follow_up: FollowUp) -> Walk:
        """A cycle is a cell whose hazards give each move its probability."""
        graph, cycles = self.graph, int(self._cycles_to_ends(follow_up)[-1])
        both = replace(follow_up, arms=((), follow_up.arms[-1]))
        moving = self._probabilities(estimates[None], profiles, both, cycles).transpose(2, 0, 3, 1)
        leaving = np.tensordot(graph.source[:, None] == graph.source, moving, 1).clip(1e-300)
        hazards = moving / leaving * -np.log(np.maximum(1 - leaving, np.exp(-CERTAIN)))
        return TabledWalk(graph, self.cycle * np.arange(cycles + 1.0), TabledWalk.totals(hazards), in_cycles=True)

    def steps(self, estimates: Floats, people: pd.DataFrame, elapsed: Floats, stop: Bools) -> Floats:
        """Each time is taken to the nearest whole cycle."""
        graph, scale = self.graph, self.scale
        states = np.arange(len(graph.states))
        people = people[[*self.covariates, scale.column]]
        matrices = np.tile(np.eye(len(states)), (len(elapsed) - 1, len(people), 1, 1))
        for step, cycles in enumerate(pairwise(np.floor(elapsed / self.cycle + 0.5).astype(int))):
            for number in range(*cycles):
                frame = scale.moved(people, people[scale.column] + number * self.cycle)
                moves = self.transition_probabilities(estimates[None], frame)[..., 0] * ~stop[graph.source]
                matrix = np.zeros(matrices.shape[1:])
                matrix[:, graph.source, graph.target] = moves
                matrix[:, states, states] = (1 - matrix.sum(axis=2)).clip(0)
                matrices[step] = matrices[step] @ matrix
        return matrices

    def _has_emptied(self, occupancy: Floats, follow_up: FollowUp, cycles: int, worth: float) -> bool:
        """Whether follow-up for life is over in 99% of the draws, or after 2,000 years, at the estimates."""
        on_the_way = follow_up.until_empty
        assert on_the_way is not None
        left = occupancy[on_the_way].sum(axis=0).max(axis=(0, 1))  # [draws]
        if np.quantile(left, 0.99) * worth < EMPTY:
            return True
        if cycles < 2000 / min(self.cycle / self.scale.per_year, 1):
            return False
        if left[0] * worth > 1e-9:
            raise never_ends(self.graph, on_the_way, occupancy[..., 0].max(axis=(1, 2)))
        return True

    def _cycles_to_ends(self, follow_up: FollowUp) -> Ints:
        cycles = (follow_up.ends - follow_up.start) / self.cycle
        if cycles[-1] > _MOST_CYCLES:
            raise InputError(f"That is {cycles[-1]:,.0f} cycles, and the limit is {_MOST_CYCLES:,}.")
        odd = follow_up.ends[np.abs(cycles - cycles.round()) > 1e-3]
        if len(odd):
            raise InputError(
                f"The model moves in cycles of {self.cycle:g}, so it cannot go from {follow_up.start:g} to {odd[0]:g}."
            )
        return cycles.round().astype(int)

    def _cycles(self, draws: Floats, frame: pd.DataFrame, follow_up: FollowUp, total: int | None) -> Iterator[_Cycle]:
        """Worked out for several cycles at a time."""
        graph, cycle, start, layers = self.graph, self.cycle, follow_up.start, follow_up.layers
        profiles, transitions = len(frame), len(graph.source)
        moving = np.ones(transitions) if follow_up.stop is None else ~follow_up.stop[graph.source]
        at_once = max(1, min(total or 8, _CHUNK // (profiles * len(draws) * transitions)))
        for first in count(0, at_once):
            edges = start + cycle * np.arange(first, min(first + at_once, total or np.inf) + 1)
            rows = at_times(frame[[*self.covariates, self.scale.column]], self.scale, edges)
            by_row = self.transition_probabilities(draws, rows[:-profiles])
            untreated = by_row.reshape(len(edges) - 1, profiles, transitions, -1).swapaxes(1, 2) * moving[:, None, None]
            by_row = np.array(list(self.side_outcome_probabilities(draws, rows).values()))
            sides = by_row.reshape(-1, len(edges), profiles, len(graph.states), len(draws)).transpose(1, 0, 3, 2, 4)
            by_arm = [multipliers(arm, graph, start, edges[:-1], slack=1e-6 * cycle) for arm in follow_up.arms]
            factors = np.stack(by_arm, axis=2)  # [cycles, transitions, arms]
            for index, plain in enumerate(untreated):
                treated = plain[:, None] * factors[index, :, :, None, None]
                if layers is not None and layers.effects:
                    at_start = partial(layers.factors, edges[[index]] - start, transitions, slack=1e-6 * cycle)
                    treated = with_hazard_ratios(graph, self.first_moves, plain, at_start(on_hazard=True)[0])
                    treated = self._rescaled(treated * at_start(on_hazard=False)[0, :, :, None], treated)
                elif any(follow_up.arms):
                    treated = self._rescaled(treated, plain[:, None])
                yield _Cycle(treated, sides[index], sides[index + 1])

    def _rescaled(self, treated: Floats, untreated: Floats) -> Floats:
        """After an effect, each state's probabilities must still sum to 1."""
        model, graph = self.structure.model, self.graph
        by_source = np.eye(len(graph.states))[graph.source].T
        leaving = np.tensordot(by_source, treated, 1)
        if model.discrete.after_effect == "rescale":
            staying = (1 - np.tensordot(by_source, untreated, 1)).clip(0)
            total = leaving + staying
        else:  # Staying takes up the difference.
            total = np.maximum(leaving, 1)
            if total.max() > 1 + 1e-9:
                above_one(model, "under the effect")
        return np.asarray(treated / np.maximum(total, 1e-300)[graph.source])


def _warn_of_parts_of_cycles(follow_up: FollowUp, cycle: float) -> None:
    effects = [effect for arm in follow_up.arms for effect in arm]
    waits = [max(effect.start - follow_up.start, 0) for effect in effects if effect.start is not None]
    spans = [span for effect in effects for span in (effect.delay, effect.duration or 0)]
    halving = [effect.half_life or cycle for effect in effects]
    if layers := follow_up.layers:
        spans += [layers.year * own for effect in layers.effects for own in (effect.delay, effect.duration)]
        halving += [layers.year * float(effect.half_life[0]) for effect in layers.effects]
    cycles = np.array([own for own in (*waits, *spans) if own < np.inf]) / cycle
    brief = any(own < cycle * (1 - 1e-9) for own in halving)
    if brief or (np.abs(cycles - cycles.round()) > 1e-3).any():
        warn(
            "An effect starts, ends or mostly wanes within a cycle, but each cycle takes the effect as it is at its "
            "start. Give its times in whole cycles, or shorten the [time] step."
        )
