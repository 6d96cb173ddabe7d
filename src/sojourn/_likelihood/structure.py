"""A model's parameters, and the design matrices that turn them into linear predictors."""

import ast
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from sojourn._data.attendance import with_living_stages
from sojourn._data.covariates import with_declared_levels
from sojourn._data.histories import histories_of
from sojourn._data.life_tables import death_hazard
from sojourn._data.visits import Visits
from sojourn._errors import InputError, listing
from sojourn._likelihood.design_matrix import DesignMatrix, LinearPredictor
from sojourn._likelihood.varying import Varying
from sojourn._model.constraints import Ties, tie
from sojourn._model.evaluate import Encoding, Evaluator, learn
from sojourn._model.expression import STAY
from sojourn._model.formula import LIFE_TABLE, Formula
from sojourn._model.labels import label
from sojourn._model.owners import covariates_of, formulas_of, groups_of
from sojourn._model.rules import rules_of
from sojourn._model.spec import Model, time_scale_of
from sojourn._model.splines import spare_coefficients
from sojourn._model.time_scale import TimeScale
from sojourn._types import Floats

MOST_PARAMETERS = 2_000


@dataclass(frozen=True, eq=False)
class Structure:
    model: Model  # With its life table written out.
    encoding: Encoding
    ties: Ties
    by_group: dict[str, LinearPredictor]  # By the name of each group, in the order of the parameters.

    @classmethod
    def of(cls, model: Model, encoding: Encoding) -> Self:
        no_rows = _no_rows(model, encoding)

        groups = groups_of(model)
        names: list[str] = []
        by_group = {}
        for number, group in enumerate(groups):
            evaluator = Evaluator(no_rows, model.data.time, _with_levels(encoding, group.levels))
            for formula in group.formulas:
                evaluator.offset(formula)  # To refuse one that is not a number.
            terms = [evaluator.products(owner.formula) for owner in group.owners]
            by_group[group.name] = LinearPredictor.of(number, group, terms, first_parameter=len(names))
            names += by_group[group.name].parameter_names
        _check_names(names)
        ties = tie(names, model.constraints)
        if encoding.spare_fixed and (spare := spare_coefficients(ties, groups)):
            fixed = model.constraints.fixed | dict.fromkeys(spare, 0.0)
            ties = tie(names, model.constraints.model_copy(update={"fixed": fixed}))
        return cls(model, encoding, ties, by_group)

    @classmethod
    def learned(cls, model: Model, visits: Visits, known: Encoding | None = None) -> Self:
        """The structure of a model, with levels and transforms from the visits unless they are `known`."""
        model = with_declared_levels(with_living_stages(model, visits), visits.columns)
        frame = _with_life_table(model, visits.frame(time_scale_of(model)))
        for name, values in histories_of(model).supplied_values(visits).items():
            frame[name] = values
        known = known or Encoding(levels={name: list(levels) for name, levels in model.levels.items()})
        encoding = learn(formulas_of(model), frame, model.data.time, known)
        for name, levels in encoding.levels.items():
            if len(levels) > MOST_PARAMETERS:
                raise InputError(f'"{name}" is text with {len(levels):,} different values, too many for a covariate.')
        return cls.of(model, encoding)

    def identified(self) -> tuple[Self, list[str]]:
        """(With no spare coefficient of a spline left free, notes)"""
        spare = spare_coefficients(self.ties, [predictor.group for predictor in self.predictors])
        if not spare:
            return self, []
        reason = "the columns of cr() add up to 1, and so repeat the constant. The curve is the same."
        structure = self.of(self.model, self.encoding.model_copy(update={"spare_fixed": True}))
        return structure, [f'Fixed "{name}" at 0: {reason}' for name in spare]

    @property
    def names(self) -> list[str]:
        return self.ties.names

    @cached_property
    def predictors(self) -> list[LinearPredictor]:
        return list(self.by_group.values())

    @property
    def rates(self) -> LinearPredictor:
        return self.by_group["rates"]

    @property
    def misclassification(self) -> LinearPredictor:
        return self.by_group["misclassification"]

    @property
    def markers(self) -> dict[str, LinearPredictor]:
        return {column: self.by_group[f"marker {column}"] for column in self.model.markers}

    @property
    def initial(self) -> LinearPredictor:
        return self.by_group["initial"]

    @property
    def types(self) -> LinearPredictor:
        return self.by_group["types"]

    def design(
        self, predictor: LinearPredictor, frame: pd.DataFrame, place: Callable[[int], str] | None = None
    ) -> DesignMatrix:
        """The design for a frame of covariates and times. `place` says where a row came from, for errors."""
        evaluator = self._evaluator(predictor, frame, any(LIFE_TABLE in own.variables for own in predictor.formulas))
        matrix = np.ones((len(predictor.columns), len(frame))).T
        offset = np.zeros((len(frame), len(predictor.owners))) if any(f.offsets for f in predictor.formulas) else None
        position = {name: index for index, name in enumerate(predictor.columns)}
        for index, (owner, products) in enumerate(zip(predictor.owners, predictor.products, strict=True)):
            evaluator.shapes(owner.formula)  # A factor that makes no column can still have an unknown level.
            for name in [name for name in products if name in position]:
                column = evaluator.column(owner.formula, products[name])
                matrix[:, position.pop(name)] = self._finite(owner.formula, name, column, evaluator.frame, place)
            if offset is not None and owner.formula.offsets:
                offset[:, index] = self._offset(evaluator, owner.formula, place)
        return DesignMatrix(matrix, offset)

    @cached_property
    def varying(self) -> Varying:
        return Varying.of(self.rates, self.model)

    def varying_values(self, frame: pd.DataFrame, place: Callable[[int], str] | None = None) -> Floats:
        """[the `varying` columns and then offsets, rows]"""
        varying = self.varying
        evaluator = self._evaluator(self.rates, frame, LIFE_TABLE in varying.variables)
        values = np.empty((len(varying.columns) + len(varying.offsets), len(frame)))
        for row, (index, (formula, product)) in enumerate(zip(varying.columns, varying.products, strict=True)):
            column = evaluator.column(formula, product)
            values[row] = self._finite(formula, self.rates.columns[index], column, evaluator.frame, place)
        for row, formula in enumerate(varying.offsets, start=len(varying.columns)):
            values[row] = self._offset(evaluator, formula, place)
        return values

    def _evaluator(self, predictor: LinearPredictor, frame: pd.DataFrame, life_table: bool) -> Evaluator:
        if life_table:
            frame = _with_life_table(self.model, frame)
        return Evaluator(frame, self.model.data.time, _with_levels(self.encoding, predictor.group.levels))

    def _offset(self, evaluator: Evaluator, formula: Formula, place: Callable[[int], str] | None) -> Floats | float:
        values = evaluator.offset(formula)
        assert values is not None
        return self._finite(formula, ast.unparse(formula.offsets[0]), values, evaluator.frame, place)

    def _finite(
        self,
        formula: Formula,
        term: str,
        values: Floats | float,
        frame: pd.DataFrame,
        place: Callable[[int], str] | None,
    ) -> Floats | float:
        finite = np.abs(values) < 1e150
        if finite.all():
            return values
        row = int(finite.argmin())
        age = time_scale_of(self.model).age
        shown = dict.fromkeys(age if name == LIFE_TABLE else name for name in formula.variables)
        where = ", ".join(f"{name} = {label(frame[name].iloc[row])}" for name in shown if name in frame)
        lead = f"{place(row)}: the" if place else "The"
        raise InputError(f"{lead} term {term} must be finite, but is {np.asarray(values)[row]:g} at {where}.")


def at_times(profiles: pd.DataFrame, scale: TimeScale, times: Floats) -> pd.DataFrame:
    """Every profile at the first time, then every profile at the second, and so on."""
    frame = profiles.iloc[np.tile(np.arange(len(profiles)), len(times))].reset_index(drop=True)
    return scale.moved(frame, times.repeat(len(profiles)))


def _check_names(names: list[str]) -> None:
    if len(names) > MOST_PARAMETERS:
        raise InputError(f"The model has {len(names):,} parameters, and the limit is {MOST_PARAMETERS:,}.")
    if twice := [name for name, times in Counter(names).items() if times > 1]:
        raise InputError(f"Two parameters would be called {listing(twice)}. Rename a column or a state.")


def _with_life_table(model: Model, frame: pd.DataFrame) -> pd.DataFrame:
    if model.life_table is None:
        return frame
    scale = time_scale_of(model)
    return frame.assign(**{LIFE_TABLE: death_hazard(model.life_table, frame, scale.ages(frame)) / scale.per_year})


def _with_levels(encoding: Encoding, levels: dict[str, tuple[str, ...]]) -> Encoding:
    if not levels:
        return encoding
    return encoding.model_copy(update={"levels": encoding.levels | {name: list(own) for name, own in levels.items()}})


def _no_rows(model: Model, encoding: Encoding) -> pd.DataFrame:
    names = [*covariates_of(model), model.data.time, LIFE_TABLE, STAY, *rules_of(model).supplied_columns]
    return pd.DataFrame({name: pd.Categorical([]) if name in encoding.levels else np.empty(0) for name in names})
