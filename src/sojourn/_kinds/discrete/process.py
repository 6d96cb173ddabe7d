"""The probability of each move in one cycle, from a discrete-time model's tables."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from sojourn._data.life_tables import death_hazard, life_table_ages
from sojourn._errors import InputError, listing, warn
from sojourn._kinds.cycles.probabilities import above_one, piecewise_probability, tabulated_ages
from sojourn._kinds.cycles.process import CycleProcess
from sojourn._kinds.cycles.rules import cycle_of
from sojourn._model.spec import Model, graph_of
from sojourn._predict.process import Key
from sojourn._types import Bools, Floats

_ROUNDING = 1e-9  # In years.


@dataclass(frozen=True, eq=False)
class DiscreteProcess(CycleProcess):
    """Within it, arrays have a first axis of draws, which has a length of 1 unless some numbers are `drawn`."""

    drawn: tuple[Key, ...] = ()

    def can_draw(self, key: Key) -> bool:
        mortality = self.structure.model.mortality
        if mortality and key[:2] == ("mortality", "factors"):
            return bool(mortality.factors[key[2]])  # With a factor of 0, the model lacks the move.
        if (key[0], len(key)) == ("matrices", 4):
            return bool(self.structure.model.matrices[float(key[1])].get(key[2], {}).get(key[3]))  # Likewise.
        return (key[0], len(key)) == ("probabilities", 2)

    def drawing(self, keys: tuple[Key, ...]) -> Self:
        return replace(self, drawn=keys)

    @property
    def first_moves(self) -> Bools:
        model = self.structure.model
        if model.mortality is None:
            return super().first_moves
        return np.asarray(self.graph.target == model.states.index(model.mortality.state))

    def transition_probabilities(self, draws: Floats, frame: pd.DataFrame) -> Floats:
        model, graph = self.structure.model, self.graph
        drawn = dict(zip(self.drawn, draws.T[draws.shape[1] - len(self.drawn) :], strict=True))
        ages = tabulated_ages(model, frame)
        chances = np.zeros((len(draws) if drawn else 1, len(ages), len(graph.source)))
        if model.matrices:
            chances[:] = _interpolated(model, ages, drawn)
        most = 1.0 if model.discrete.above_one == "error" else 1e100
        for name, pieces in model.probabilities.items():
            chances[..., graph.transition(name)] = piecewise_probability(self.structure, pieces, frame, name, most)
        for key, own in drawn.items():
            if key[0] == "probabilities":
                chances[..., graph.transition(key[1])] = own[:, None]
        chances = self._for_one_cycle(chances, ages)
        if model.mortality:  # Death comes first, and the other moves are among those who survive the cycle.
            death = self._chance_of_death(frame, drawn)[..., graph.source]
            chances = np.where(self.first_moves, death, chances * (1 - death))
        return chances.transpose(1, 2, 0)

    def _for_one_cycle(self, chances: Floats, ages: Floats) -> Floats:
        """From probabilities [draws, rows, transitions] for the model's period."""
        model, graph = self.structure.model, self.graph
        periods = cycle_of(model) / model.discrete.period
        leaves = np.eye(len(graph.states))[graph.source]
        if model.discrete.conversion == "divide":
            return self._within_one(chances * periods, leaves, ages)
        # The chance of leaving is a constant rate's, 1 - (1 - p)^periods, and the ways out keep their proportions.
        chances = self._within_one(chances, leaves, ages)
        leaving = (chances @ leaves).clip(1e-300, 1)
        with np.errstate(divide="ignore"):
            leaving_in_cycle = -np.expm1(periods * np.log1p(-leaving))
        return np.asarray(chances * (leaving_in_cycle / leaving)[..., graph.source])

    def _chance_of_death(self, frame: pd.DataFrame, drawn: dict[Key, Floats]) -> Floats:
        """[draws, rows, states]: in a cycle, through each year of the life table that it covers."""
        model, scale = self.structure.model, self.scale
        assert model.mortality is not None
        assert model.life_table is not None
        given = model.mortality.factors
        each = [drawn.get(("mortality", "factors", state), [given.get(state, 1.0)]) for state in model.states]
        factors = np.stack(np.broadcast_arrays(*each), axis=1)[:, None] * ~self.graph.absorbing
        birthdays = np.array([*sorted(life_table_ages(model.life_table)), np.inf])
        age = scale.ages(frame)
        left = np.full(len(frame), cycle_of(model) / scale.per_year)
        survival = np.ones((len(factors), len(frame), len(each)))
        while left.max() > _ROUNDING:
            hazard = death_hazard(model.life_table, frame, age + _ROUNDING)
            if np.isnan(hazard).any():
                raise InputError(f"The life table does not reach down to age {age.min():g}.")
            birthday = birthdays[np.searchsorted(birthdays, age + _ROUNDING, side="right")]
            years = np.where(left > _ROUNDING, np.minimum(left, birthday - age).clip(max=1), 0.0)[:, None]
            if model.mortality.factors_on == "hazard":
                yearly = -np.expm1(-hazard[:, None] * factors) * (years > 0)
            else:  # The state's factor times q = 1 - exp(-hazard).
                yearly = -np.expm1(-hazard)[:, None] * factors * (years > 0)
            if model.discrete.conversion == "divide":
                death = yearly * years
            else:
                death = np.where(yearly > 1, yearly, 1 - (1 - yearly.clip(max=1)) ** years)
            survival *= 1 - self._within_one(death, np.eye(len(each)), tabulated_ages(model, frame))
            age = age + years[:, 0]
            left = left - years[:, 0]
        return 1 - survival

    def _within_one(self, chances: Floats, leaves: Floats, ages: Floats) -> Floats:
        """Scale down the moves [draws, rows, transitions] out of any state where they sum above 1."""
        total = chances @ leaves
        over = total > 1 + 1e-12
        if over.any():
            first_age = np.where(over.any(axis=0), ages[:, None], np.inf).min(axis=0)
            self._found_above_one.add((float(first_age.min()), self.graph.states[first_age.argmin()]))
            age, state = min(self._found_above_one)
            above_one(self.structure.model, f'in "{state}" at {self.scale.age} = {age:g}')
        return np.asarray(chances / (np.maximum(total, 1) @ leaves.T))

    @cached_property
    def _found_above_one(self) -> set[tuple[float, str]]:
        """Ages and states. Cycles are worked out a few at a time, and each lot gives the warning of the first."""
        return set()


def _matrix_cells(model: Model, listed: Floats, drawn: dict[Key, Floats]) -> Floats:
    """[draws, listed ages, transitions], with each row of each matrix made to sum to 1."""
    graph = graph_of(model)
    given = {(float(key[1]), *key[2:]): own for key, own in drawn.items() if key[0] == "matrices"}
    cells = np.zeros((max(map(len, given.values()), default=1), len(listed), len(graph.source)))
    uneven = []
    for index, age in enumerate(listed):
        for source, row in model.matrices[age].items():
            total = sum(row.values())
            if abs(total - 1) > 1e-9:
                uneven.append(f"{source} at {age:g}")
            in_draws = {target: given.get((age, source, target), cell) for target, cell in row.items()}
            if np.abs(sum(in_draws.values()) - total).max() > 1e-9:
                raise InputError(
                    f'The row "{source}" of [matrices] at {age:g} does not keep its sum. Draw it whole, as a dirichlet.'
                )
            for target, cell in in_draws.items():
                if row[target] and target != source:
                    cells[:, index, graph.transition(f"{source} -> {target}")] = cell / total
    if uneven:
        warn(f"Rescaled to sum to 1, for rounding, the rows {listing(uneven)} of the matrices.")
    return cells


def _interpolated(model: Model, ages: Floats, drawn: dict[Key, Floats]) -> Floats:
    """[draws, rows, transitions], between and beyond the ages of the matrices."""
    listed = np.array(sorted(model.matrices))
    cells = _matrix_cells(model, listed, drawn)
    before = np.searchsorted(listed, ages + 1e-9) - 1
    if len(listed) == 1 or model.discrete.interpolation == "step":
        return np.asarray(cells[:, before.clip(0)])
    low = before.clip(0, len(listed) - 2)
    along = ((ages - listed[low]) / (listed[low + 1] - listed[low]))[:, None]
    first, second = cells[:, low], cells[:, low + 1]
    straight = first + along.clip(0, 1) * (second - first)
    if model.discrete.interpolation == "linear":
        return np.asarray(straight)
    with np.errstate(invalid="ignore"):
        on_probit_scale = ndtr(ndtri(first) + along * (ndtri(second) - ndtri(first)))
    have_probits = (first % 1 > 0) & (second % 1 > 0)  # Neither is 0 or 1.
    return np.asarray(np.where(have_probits, on_probit_scale, straight))
