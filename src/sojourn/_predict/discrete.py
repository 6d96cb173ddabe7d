"""The process of a model that moves in cycles: a published table, or an ordered probit."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd

from sojourn._engine.flows import Flows
from sojourn._errors import InputError, warn
from sojourn._likelihood.structure import Structure, at_times
from sojourn._model.graph import Graph
from sojourn._model.owners import covariates_of, has_tables_by_age, owners_of
from sojourn._model.spec import cycle_of, graph_of, time_scale_of
from sojourn._predict.effects import multipliers
from sojourn._predict.moves import Moves, above_one
from sojourn._predict.process import EMPTY, FollowUp, Solution, never_ends
from sojourn._predict.profiles import Profiles
from sojourn._types import Floats, Ints

_MOST_CYCLES = 100_000
_CHUNK = 2_000_000


@dataclass(frozen=True, eq=False)
class DiscreteProcess:
    structure: Structure

    @property
    def graph(self) -> Graph:
        return graph_of(self.structure.model)

    @property
    def covariates(self) -> list[str]:
        model = self.structure.model
        owners = owners_of(model)
        formulas = [*owners.given, *(owner.formula for group in owners.probits for owner in group)]
        names, scale = covariates_of(model, formulas), time_scale_of(model)
        return list(dict.fromkeys([*names, scale.age])) if scale.age_advances and has_tables_by_age(model) else names

    @property
    def breaking_columns(self) -> list[str]:
        return []

    def rates(self, draws: Floats, profiles: pd.DataFrame, times: Floats) -> Floats:
        raise InputError("This model moves in cycles, and has no rates. Ask for its matrices instead.")

    def solve(self, draws: Floats, profiles: Profiles, follow_up: FollowUp) -> Solution:
        graph, cycle = self.graph, cycle_of(self.structure.model)
        _warn_of_parts_of_cycles(follow_up, cycle)
        # Arrays are [states or transitions, arms x starts, profiles, draws].
        initial = np.broadcast_to(follow_up.initial, (*follow_up.initial.shape[:2], len(profiles.frame), len(draws)))
        vector = np.tile(initial.swapaxes(0, 1), (1, len(follow_up.arms), 1, 1))
        time, moves = np.zeros(vector.shape), np.zeros((len(graph.source), *vector.shape[1:]))
        side = np.zeros((len(self.structure.model.side_outcomes), *vector.shape[1:]))
        change = (np.eye(len(vector))[graph.target] - np.eye(len(vector))[graph.source]).T
        wanted = self._cycles(follow_up) if follow_up.until_empty is None else None
        steps, records = self._steps(draws, profiles.frame, follow_up, None if wanted is None else wanted[-1]), []
        late = 0.5 if follow_up.half_cycle else 1.0  # The share of a cycle that counts in the state at its end.
        for number in count():
            worth = np.exp(-follow_up.discount * cycle * np.array([number, number + 1]))
            if wanted is None:
                assert follow_up.until_empty is not None
                finished = (
                    np.quantile(vector[follow_up.until_empty].sum(axis=0).max(axis=(0, 1)), 0.99) * worth[0] < EMPTY
                )
                if not finished and number >= 2000 / min(cycle / time_scale_of(self.structure.model).per_year, 1):
                    if vector[follow_up.until_empty][..., 0].sum(axis=0).max() * worth[0] > 1e-9:
                        raise never_ends(graph, follow_up.until_empty & (vector[..., 0].max(axis=(1, 2)) > 1e-9))
                    finished = True
            else:
                finished = number == wanted[-1]
            for _ in range(int(finished if wanted is None else (wanted == number).sum())):
                records.append([profiles.averaged(array) for array in (vector, time, moves, side)])
            if finished:
                break
            chances, side_before, side_after = next(steps)
            moved = vector[graph.source] * np.repeat(chances, len(initial), axis=1)
            after = np.maximum(vector + np.tensordot(change, moved, 1), 0)
            spent = cycle * (1 - late) * worth[0] * vector, cycle * late * worth[1] * after
            side = (
                side
                + np.einsum("ospd,sapd->oapd", side_before, spent[0])
                + np.einsum("ospd,sapd->oapd", side_after, spent[1])
            )
            vector, time, moves = after, time + spent[0] + spent[1], moves + moved * worth[1]
        *flows, sides = map(np.stack, zip(*records, strict=True))
        elapsed = cycle * np.array([number] if wanted is None else wanted, dtype=float)
        return Solution(
            Flows(*flows), elapsed, dict(zip(self.structure.model.side_outcomes, sides.swapaxes(0, 1), strict=True))
        )

    def _cycles(self, follow_up: FollowUp) -> Ints:
        cycle = cycle_of(self.structure.model)
        cycles = (follow_up.ends - follow_up.start) / cycle
        if cycles[-1] > _MOST_CYCLES:
            raise InputError(f"That is {cycles[-1]:,.0f} cycles, and the limit is {_MOST_CYCLES:,}.")
        if len(odd := follow_up.ends[np.abs(cycles - cycles.round()) > 1e-3]):
            raise InputError(
                f"The model moves in cycles of {cycle:g}, so it cannot go from {follow_up.start:g} to {odd[0]:g}."
            )
        return cycles.round().astype(int)

    def _steps(
        self, draws: Floats, frame: pd.DataFrame, follow_up: FollowUp, cycles: int | None
    ) -> Iterator[tuple[Floats, Floats, Floats]]:
        """For each cycle: the chances [transitions, arms, profiles, draws], and the side outcomes before and after."""
        model, graph, source = self.structure.model, self.graph, Moves(self.structure)
        cycle, leaves = cycle_of(model), np.eye(len(graph.states))[graph.source]
        moving = np.ones(len(leaves)) if follow_up.stop is None else ~follow_up.stop[graph.source]
        size = max(1, min(cycles or 8, _CHUNK // (len(frame) * len(draws) * len(leaves))))
        for first in count(0, size):
            times = follow_up.start + cycle * np.arange(first, min(first + size, cycles or np.inf) + 1)
            rows = at_times(frame[[*self.covariates, model.data.time]], time_scale_of(model), times)
            chances = source.transitions(draws, rows[: -len(frame)])
            chances = (
                chances.reshape(len(times) - 1, len(frame), len(leaves), -1).swapaxes(1, 2) * moving[:, None, None]
            )
            sides = np.reshape(
                list(source.side_outcomes(draws, rows).values()),
                (-1, len(times), len(frame), len(graph.states), len(draws)),
            )
            sides = sides.transpose(1, 0, 3, 2, 4)
            factors = np.stack(
                [multipliers(arm, graph, follow_up.start, times[:-1], 1e-6 * cycle) for arm in follow_up.arms], axis=2
            )
            for index, plain in enumerate(chances):
                treated = plain[:, None] * factors[index, :, :, None, None]
                if any(follow_up.arms):
                    leaving = np.tensordot(leaves.T, treated, 1)
                    if model.discrete.after_effect == "rescale":
                        total = leaving + (1 - np.tensordot(leaves.T, plain, 1))[:, None].clip(0)
                    elif (total := np.maximum(leaving, 1)).max() > 1 + 1e-9:
                        above_one(model, "under the effect")
                    treated = treated / np.maximum(total, 1e-300)[graph.source]
                yield treated, sides[index], sides[index + 1]


def _warn_of_parts_of_cycles(follow_up: FollowUp, cycle: float) -> None:
    effects = [effect for arm in follow_up.arms for effect in arm]
    waits = [max(effect.start - follow_up.start, 0) for effect in effects if effect.start is not None]
    cycles = np.array([*waits, *(span for effect in effects for span in (effect.delay, effect.duration or 0))]) / cycle
    brief = any((effect.half_life or cycle) < cycle * (1 - 1e-9) for effect in effects)
    if brief or (np.abs(cycles - cycles.round()) > 1e-3).any():
        warn(
            "An effect starts, ends or mostly wanes within a cycle, but each cycle takes the effect as it is at its "
            "start. Give its times in whole cycles, or shorten the [time] step."
        )
