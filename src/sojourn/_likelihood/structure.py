"""A model's parameters, and the design matrices that turn them into linear predictors."""

import ast
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from sojourn._data.attendance import with_living_stages
from sojourn._data.covariates import with_declared_levels
from sojourn._data.life_tables import death_hazard
from sojourn._data.visits import Visits
from sojourn._errors import InputError, listing
from sojourn._model.constraints import Ties, tie
from sojourn._model.cycle_rules import exit_sources
from sojourn._model.cycles import CURRENT, ELAPSED, PREVIOUS
from sojourn._model.evaluate import Encoding, design_columns, learn
from sojourn._model.formula import LIFE_TABLE, Formula, parse_formula
from sojourn._model.labels import label
from sojourn._model.owners import Owner, covariates_of, fitted_side_outcomes, owners_of
from sojourn._model.spec import Model, graph_of, time_scale_of
from sojourn._model.splines import spare_coefficients
from sojourn._model.time_scale import TimeScale
from sojourn._types import Floats, Ints

MOST_PARAMETERS = 2_000


class DesignMatrix(NamedTuple):
    matrix: Floats  # [rows, columns]; the first column is 1
    offset: Floats | None  # [rows, owners]

    def linear_predictor(self, coefficients: Floats) -> Floats:
        """[..., rows, owners], from coefficients [..., columns, owners]"""
        values = self.matrix @ coefficients
        if self.offset is not None:
            values += self.offset
        return values


@dataclass(frozen=True, eq=False)
class LinearPredictor:
    """Owners that are evaluated on the same rows, and so share one design matrix."""

    owners: list[Owner]
    columns: list[str]
    parameter: Ints  # These three say where each parameter stands among the coefficients.
    column: Ints
    owner: Ints
    sign: Floats
    levels: dict[str, tuple[str, ...]]  # The states that "previous" or "current" can be here.

    @property
    def formulas(self) -> list[Formula]:
        return list({owner.formula.text: owner.formula for owner in self.owners}.values())

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.columns), len(self.owners)

    def coefficients(self, parameters: Floats) -> Floats:
        """[..., columns, owners], from parameters [..., all of the model's]"""
        result = np.zeros((*parameters.shape[:-1], *self.shape))
        result[..., self.column, self.owner] = parameters[..., self.parameter] * self.sign
        return result


@dataclass(frozen=True, eq=False)
class Structure:
    model: Model  # With its life table written out.
    encoding: Encoding
    ties: Ties
    rates: LinearPredictor
    misclassification: LinearPredictor
    markers: dict[str, LinearPredictor]
    initial: LinearPredictor
    types: LinearPredictor
    probits: list[LinearPredictor]

    @classmethod
    def of(cls, model: Model, encoding: Encoding) -> Self:
        owners, names, predictors = owners_of(model), list[str](), []
        empty, own_levels = _no_rows(model, encoding), _probit_levels(model)
        own_levels = [{}] * (len(owners.groups) - len(own_levels)) + own_levels

        @cache
        def terms(text: str, *levels: tuple[str, tuple[str, ...]]) -> list[str]:
            return design_columns(
                parse_formula(text), empty, model.data.time, _with_levels(encoding, dict(levels))
            ).names

        for group, levels in zip(owners.groups, own_levels, strict=True):
            slots = [(term, k) for k, owner in enumerate(group) for term in terms(owner.formula.text, *levels.items())]
            columns = list(dict.fromkeys(["Intercept", *(term for term, _ in slots)]))
            where = np.array([(columns.index(term), number) for term, number in slots], dtype=int).reshape(-1, 2)
            own = [f"{group[k].name}: {group[k].constant if term == 'Intercept' else term}" for term, k in slots]
            parameter, sign = np.arange(len(slots)), np.ones(len(slots))
            if owners.probits and group is owners.probits[0]:  # Each cut is subtracted from one shared predictor.
                spelled = [
                    name if term == "Intercept" else f"ordered: {term}"
                    for name, (term, _) in zip(own, slots, strict=True)
                ]
                own = sorted(dict.fromkeys(spelled), key=lambda name: name.startswith("cut "))
                parameter, sign = np.array(list(map(own.index, spelled))), np.where(where[:, 0] == 0, -1.0, 1.0)
            predictors.append(
                LinearPredictor(group, columns, len(names) + parameter, where[:, 0], where[:, 1], sign, levels)
            )
            names += own
        if len(names) > MOST_PARAMETERS:
            raise InputError(f"The model has {len(names):,} parameters, and the limit is {MOST_PARAMETERS:,}.")
        if twice := [name for name, times in Counter(names).items() if times > 1]:
            raise InputError(f"Two parameters would be called {listing(twice)}. Rename a column or a state.")
        rates, errors, *markers, initial, types = predictors[: (plain := len(predictors) - len(owners.probits))]
        by_column, ties = dict(zip(model.markers, markers, strict=True)), tie(names, model.constraints)
        if encoding.spare_fixed and (spare := dict.fromkeys(spare_coefficients(ties), 0.0)):
            ties = tie(names, model.constraints.model_copy(update={"fixed": model.constraints.fixed | spare}))
        return cls(model, encoding, ties, rates, errors, by_column, initial, types, predictors[plain:])

    @classmethod
    def learned(cls, model: Model, visits: Visits, known: Encoding | None = None) -> Self:
        """The structure of a model, with levels and transforms from the visits unless they are `known`."""
        model = with_declared_levels(with_living_stages(model, visits), visits.columns)
        frame = _with_life_table(model, visits.frame(time_scale_of(model)))
        if model.ordered:
            state = pd.Categorical.from_codes(visits.allowed.argmax(axis=1), pd.Index(model.states))
            gaps = np.diff(visits.time, prepend=0)[~visits.first]
            frame[PREVIOUS], frame[CURRENT], frame[ELAPSED] = state, state, np.resize(gaps, len(frame))
        known = known or Encoding(levels={name: list(levels) for name, levels in model.levels.items()})
        encoding = learn(owners_of(model).formulas, frame, model.data.time, known)
        for name, levels in encoding.levels.items():
            if len(levels) > MOST_PARAMETERS:
                raise InputError(f'"{name}" is text with {len(levels):,} different values, too many for a covariate.')
        return cls.of(model, encoding)

    def identified(self) -> tuple[Self, list[str]]:
        """(With no spare coefficient of a spline left free, notes)"""
        if not (spare := spare_coefficients(self.ties)):
            return self, []
        reason = "the columns of cr() add up to 1, and so repeat the constant. The curve is the same."
        structure = self.of(self.model, self.encoding.model_copy(update={"spare_fixed": True}))
        return structure, [f'Fixed "{name}" at 0: {reason}' for name in spare]

    @property
    def names(self) -> list[str]:
        return self.ties.names

    @property
    def predictors(self) -> list[LinearPredictor]:
        return [self.rates, self.misclassification, *self.markers.values(), self.initial, self.types, *self.probits]

    def design(
        self, predictor: LinearPredictor, frame: pd.DataFrame, place: Callable[[int], str] | None = None
    ) -> DesignMatrix:
        """The design for a frame of covariates and times. `place` says where a row came from, for errors."""
        if any(LIFE_TABLE in formula.variables for formula in predictor.formulas):
            frame = _with_life_table(self.model, frame)
        matrix, encoding = np.ones((len(frame), len(predictor.columns))), _with_levels(self.encoding, predictor.levels)
        offset = np.zeros((len(frame), len(predictor.owners))) if any(f.offsets for f in predictor.formulas) else None
        for formula in predictor.formulas:
            names, values, shift = design_columns(formula, frame, self.model.data.time, encoding)
            self._check_finite(formula, names, values, frame, place)
            matrix[:, [predictor.columns.index(name) for name in names]] = values
            if offset is not None and shift is not None:
                self._check_finite(formula, [ast.unparse(formula.offsets[0])], shift[:, None], frame, place)
                offset[:, [owner.formula.text == formula.text for owner in predictor.owners]] = shift[:, None]
        return DesignMatrix(matrix, offset)

    def _check_finite(
        self,
        formula: Formula,
        names: list[str],
        values: Floats,
        frame: pd.DataFrame,
        place: Callable[[int], str] | None,
    ) -> None:
        if (np.abs(values) < 1e150).all():
            return
        row, column = np.argwhere(~(np.abs(values) < 1e150))[0]
        shown = dict.fromkeys(
            time_scale_of(self.model).age if name == LIFE_TABLE else name for name in formula.variables
        )
        where = ", ".join(f"{name} = {label(frame[name].iloc[row])}" for name in shown)
        lead = f"{place(row)}: the" if place else "The"
        raise InputError(f"{lead} term {names[column]} must be finite, but is {values[row, column]:g} at {where}.")


def at_times(profiles: pd.DataFrame, scale: TimeScale, times: Floats) -> pd.DataFrame:
    """Every profile at the first time, then every profile at the second, and so on."""
    frame = profiles.iloc[np.tile(np.arange(len(profiles)), len(times))].reset_index(drop=True)
    return scale.moved(frame, times.repeat(len(profiles)))


def _with_life_table(model: Model, frame: pd.DataFrame) -> pd.DataFrame:
    if model.life_table is None:
        return frame
    scale = time_scale_of(model)
    return frame.assign(**{LIFE_TABLE: death_hazard(model.life_table, frame, scale.ages(frame)) / scale.per_year})


def _probit_levels(model: Model) -> list[dict[str, tuple[str, ...]]]:
    if model.ordered is None:
        return []
    graph = graph_of(model)
    sources = [model.ordered.states, *(tuple(exit_sources(model, state)) for state in model.exits)]
    living = {CURRENT: tuple(graph.names(~graph.absorbing | graph.mask(model.ordered.states)))}
    return [*({PREVIOUS: states} for states in sources), *[living] * len(fitted_side_outcomes(model))]


def _with_levels(encoding: Encoding, levels: dict[str, tuple[str, ...]]) -> Encoding:
    if not levels:
        return encoding
    return encoding.model_copy(update={"levels": encoding.levels | {name: list(own) for name, own in levels.items()}})


def _no_rows(model: Model, encoding: Encoding) -> pd.DataFrame:
    names = [
        *covariates_of(model),
        model.data.time,
        LIFE_TABLE,
        *([PREVIOUS, ELAPSED, CURRENT] if model.ordered else []),
    ]
    return pd.DataFrame({name: pd.Categorical([]) if name in encoding.levels else np.empty(0) for name in names})
