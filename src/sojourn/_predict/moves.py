"""The probability of each move in one cycle, from a table or from an ordered probit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from sojourn._data.life_tables import death_hazard, life_table_ages
from sojourn._errors import InputError, listing, warn
from sojourn._likelihood.probit import stage_floors
from sojourn._likelihood.structure import LinearPredictor, Structure
from sojourn._model.cycle_rules import exit_sources
from sojourn._model.cycles import CURRENT, ELAPSED, PREVIOUS, Piece
from sojourn._model.evaluate import evaluate_number
from sojourn._model.formula import parse_arithmetic
from sojourn._model.spec import Model, cycle_of, graph_of, time_scale_of
from sojourn._types import Floats

_ROUNDING = 1e-9  # In years.


@dataclass(frozen=True, eq=False)
class Moves:
    """Frames hold covariates and the time at the start of a cycle. Results are [rows, ..., draws or 1]."""

    structure: Structure

    def transitions(self, draws: Floats, frame: pd.DataFrame) -> Floats:
        return self._from_probits(draws, frame) if self.structure.model.ordered else self._from_tables(frame)[..., None]

    def side_outcomes(self, draws: Floats, frame: pd.DataFrame) -> dict[str, Floats]:
        """The probability of each in each state."""
        model, result = self.structure.model, {}
        fitted = {predictor.owners[0].name: predictor for predictor in self.structure.probits[1 + len(model.exits) :]}
        for name, side in model.side_outcomes.items():
            chances = result[name] = np.zeros((len(frame), len(model.states), len(draws)))
            for state, pieces in (side.probabilities or {}).items():
                chances[:, model.states.index(state)] = self._piecewise(pieces, frame, f"{name} in {state}")[:, None]
            for state in fitted[name].levels[CURRENT] if name in fitted else ():
                chances[:, model.states.index(state)] = self._passing(fitted[name], draws, frame, CURRENT, state)[:, 0]
        return result

    def _passing(
        self, predictor: LinearPredictor, draws: Floats, frame: pd.DataFrame, column: str, state: str
    ) -> Floats:
        """[rows, thresholds, draws]: the chance of passing each, for those in a state."""
        design = self.structure.design(predictor, frame.assign(**{column: pd.Categorical([state] * len(frame))}))
        return np.asarray(ndtr(design.linear_predictor(predictor.coefficients(draws))).transpose(1, 2, 0))

    def _from_probits(self, draws: Floats, frame: pd.DataFrame) -> Floats:
        model, graph, (ordered, *others) = self.structure.model, graph_of(self.structure.model), self.structure.probits
        assert model.ordered is not None
        elapsed = frame[ELAPSED] if ELAPSED in frame else cycle_of(model)
        frame = time_scale_of(model).moved(frame, frame[model.data.time] + elapsed).assign(**{ELAPSED: elapsed})
        joint, result = model.ordered.method == "joint", np.zeros((len(frame), len(graph.source), len(draws)))
        for state in graph.names(~graph.absorbing):
            row, left = dict[str, Floats](), np.ones((len(frame), len(draws)))
            for name, predictor in zip(model.exits, others, strict=False):
                if state in exit_sources(model, name):
                    row[name] = self._passing(predictor, draws, frame, PREVIOUS, state)[:, 0] * (left if joint else 1.0)
                    left = left - row[name]
            if state in model.ordered.states:
                # A draw may put two cuts out of order. The state between them then gets nothing.
                passing = np.minimum.accumulate(self._passing(ordered, draws, frame, PREVIOUS, state), axis=1)
                chances = -np.diff(passing, axis=1, prepend=1.0, append=0.0) * (left[:, None] if joint else 1.0)
                floor = stage_floors(model)[model.ordered.states.index(state)]
                row |= {name: chances[:, k] for k, name in enumerate(model.ordered.states) if k >= floor}
            else:
                row[state] = left.clip(0)
            total = 1.0 if joint else sum(row.values())
            for name in row.keys() - {state}:
                result[:, graph.transition(f"{state} -> {name}")] = row[name] / total
        return result

    def _from_tables(self, frame: pd.DataFrame) -> Floats:
        model, graph = self.structure.model, graph_of(self.structure.model)
        time, share = self._ages(frame), cycle_of(model) / model.discrete.period
        chances = self._interpolated(time) if model.matrices else np.zeros((len(time), len(graph.source)))
        for name, pieces in model.probabilities.items():
            chances[:, graph.transition(name)] = self._piecewise(
                pieces, frame, name, 1.0 if model.discrete.above_one == "error" else 1e100
            )
        leaves = np.eye(len(graph.states))[graph.source]
        if model.discrete.conversion == "divide":
            chances = self._within_one(chances * share, leaves, time)
        else:  # The chance of leaving is that of a constant rate, and the ways out keep their proportions.
            chances = self._within_one(chances, leaves, time)
            leaving = (chances @ leaves).clip(1e-300, 1)
            with np.errstate(divide="ignore"):
                chances *= (-np.expm1(share * np.log1p(-leaving)) / leaving)[:, graph.source]
        if model.mortality:
            death = self._dying(frame)
            # Death comes first, and the other moves are among those who survive the cycle.
            dying = graph.target == model.states.index(model.mortality.state)
            chances = np.where(dying, death[:, graph.source], chances * (1 - death[:, graph.source]))
        return chances

    def _ages(self, frame: pd.DataFrame) -> Floats:
        """What matrices and pieces are listed by: an advancing age, or else the time as it stands."""
        scale = time_scale_of(self.structure.model)
        return frame[scale.age if scale.age in frame else scale.column].to_numpy(float)

    def _dying(self, frame: pd.DataFrame) -> Floats:
        """[rows, states]: the chance of death in a cycle, through each year of the life table that it covers."""
        model, scale = self.structure.model, time_scale_of(self.structure.model)
        assert model.mortality is not None
        assert model.life_table is not None
        factors = np.array([model.mortality.factors.get(state, 1.0) for state in model.states])
        factors *= ~graph_of(model).absorbing
        birthdays = np.array([*sorted(life_table_ages(model.life_table)), np.inf])
        age, survival = scale.ages(frame), np.ones((len(frame), len(factors)))
        left = np.full(len(frame), cycle_of(model) / scale.per_year)
        while left.max() > _ROUNDING:
            hazard = death_hazard(model.life_table, frame, age + _ROUNDING)
            if np.isnan(hazard).any():
                raise InputError(f"The life table does not reach down to age {age.min():g}.")
            birthday = birthdays[np.searchsorted(birthdays, age + _ROUNDING, side="right")]
            years = np.where(left > _ROUNDING, np.minimum(left, birthday - age).clip(max=1), 0.0)[:, None]
            yearly = -np.expm1(-hazard)[:, None] * factors * (years > 0)
            if model.discrete.conversion == "divide":
                death = yearly * years
            else:
                death = np.where(yearly > 1, yearly, 1 - (1 - yearly.clip(max=1)) ** years)
            survival *= 1 - self._within_one(death, np.eye(len(factors)), self._ages(frame))
            age, left = age + years[:, 0], left - years[:, 0]
        return 1 - survival

    def _interpolated(self, time: Floats) -> Floats:
        model, graph = self.structure.model, graph_of(self.structure.model)
        ages = np.array(sorted(model.matrices))
        cells = np.zeros((len(ages), len(graph.source)))
        uneven = []
        for index, age in enumerate(ages):
            for state, row in model.matrices[age].items():
                uneven += [f"{state} at {age:g}"] * (abs(sum(row.values()) - 1) > 1e-9)
                for name in (name for name, cell in row.items() if cell and name != state):
                    cells[index, graph.transition(f"{state} -> {name}")] = row[name] / sum(row.values())
        if uneven:
            warn(f"Rescaled to sum to 1, for rounding, the rows {listing(uneven)} of the matrices.")
        before = np.searchsorted(ages, time + 1e-9) - 1
        if len(ages) == 1 or model.discrete.interpolation == "step":
            return np.asarray(cells[before.clip(0)])
        low = before.clip(0, len(ages) - 2)
        along = ((time - ages[low]) / (ages[low + 1] - ages[low]))[:, None]
        first, second = cells[low], cells[low + 1]
        straight = first + along.clip(0, 1) * (second - first)
        if model.discrete.interpolation == "linear":
            return np.asarray(straight)
        with np.errstate(invalid="ignore"):
            curved = ndtr(ndtri(first) + along * (ndtri(second) - ndtri(first)))
        return np.asarray(np.where((first % 1 > 0) & (second % 1 > 0), curved, straight))

    def _piecewise(self, pieces: tuple[Piece, ...], frame: pd.DataFrame, name: str, most: float = 1.0) -> Floats:
        scale = time_scale_of(self.structure.model)
        column, time, chances = scale.column, self._ages(frame), np.empty(len(frame))
        number = np.searchsorted([piece.until or 0.0 for piece in pieces[:-1]], time - 1e-9)
        for index, piece in enumerate(pieces):
            tree = parse_arithmetic(piece.formula).offsets[0]
            chances[number == index] = evaluate_number(tree, frame[number == index], column, self.structure.encoding)
        if (wrong := ~((chances >= 0) & (chances <= most))).any():
            raise InputError(
                f'The probability of "{name}" must lie from 0 to 1, but is {chances[wrong][0]:g} '
                f"at {scale.age if scale.age in frame else column} = {time[wrong][0]:g}."
            )
        return chances

    def _within_one(self, chances: Floats, leaves: Floats, time: Floats) -> Floats:
        """Scale down the moves [rows, transitions] out of any state where they sum above 1."""
        total, model = chances @ leaves, self.structure.model
        if (over := total > 1 + 1e-12).any():
            ages = np.where(over, time[:, None], np.inf).min(axis=0)
            above_one(model, f'in "{model.states[ages.argmin()]}" at {time_scale_of(model).age} = {ages.min():g}')
        return np.asarray(chances / (np.maximum(total, 1) @ leaves.T))


def above_one(model: Model, where: str) -> None:
    """Refuse probabilities of leaving a state that sum above 1, or report that they are rescaled."""
    if model.discrete.above_one == "error":
        raise InputError(
            f'The probabilities of leaving a state sum above 1, {where}. To scale them down, set above_one = "rescale" '
            "in [discrete]."
        )
    warn(f"Rescaled probabilities of leaving a state that summed above 1, {where} and perhaps later.")
