"""Rules for entry to a trial: by age, by state, and by the values of covariates."""

import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sojourn._errors import InputError, listing, suggestion
from sojourn._model.labels import NUMBER, find_label, label
from sojourn._model.owners import covariates_of
from sojourn._plan.enrolment import Ages
from sojourn._predict.initial_distribution import FromState
from sojourn._predict.population import Population
from sojourn._types import Bools, one_or_several

_COMPARISONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
_COMPARISON = re.compile(r"(<=|>=|<|>)\s*(\S+)")


@dataclass(frozen=True)
class EntryRule:
    name: str | None
    ages: list[Ages]
    from_state: FromState
    covariates: dict[str, Any]  # For each: values that qualify, or comparisons that must all hold.

    @classmethod
    def each_of(
        cls, rules: Mapping[str, Mapping[str, Any]] | None, ages: list[Ages], from_state: FromState
    ) -> list[Self]:
        """What a rule leaves out is as given for all."""
        if rules is None:
            return [cls(None, ages, from_state, {})]
        if not (isinstance(rules, Mapping) and rules and all(isinstance(own, Mapping) for own in rules.values())):
            raise InputError(
                '"rules" must map each name to its terms, as in {"carriers": {"apoe4": 1, "ages": "old"}}.'
            )
        found = []
        for name, terms in rules.items():
            terms = dict(terms)
            own_ages = [terms.pop("ages")] if "ages" in terms else ages
            found.append(cls(str(name), own_ages, terms.pop("from_state", from_state), terms))
        return found

    def admitted(self, population: Population) -> Bools:
        """Among the profiles of the screened."""
        frame, scale = population.profiles.frame, population.scale
        admitted, known = np.ones(len(frame), bool), covariates_of(population.model)
        for name, wanted in self.covariates.items():
            if name in (scale.column, scale.age):
                raise InputError(f'It cannot name "{name}". Give its "ages" instead.')
            if name not in known:
                raise InputError(
                    f'"{name}" is not a covariate of the model. {suggestion(name, [*known, "ages", "from_state"])}'
                )
            if isinstance(wanted, Mapping):
                raise InputError(f'It says which values of "{name}" qualify. Their shares belong in the profile.')
            if name not in frame:
                raise InputError(
                    f'It needs the values of "{name}" among the screened. Give a cohort, or their shares in the '
                    f"profile (on the command line, --set {name}=0=0.7,1=0.3)."
                )
            admitted &= _matching(name, frame[name], one_or_several(wanted))
        weight = population.profiles.weight
        admitted &= True if weight is None else weight > 0
        if not admitted.any():
            raise InputError("Nobody who is screened meets it.")
        return admitted


def is_comparison(text: str) -> bool:
    return _COMPARISON.fullmatch(text) is not None


def _matching(name: str, column: "pd.Series[Any]", wanted: list[Any]) -> Bools:
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = list(map(str, column.cat.categories))
        if all(find_label(own, levels) or not is_comparison(label(own)) for own in wanted):
            for own in (own for own in wanted if not find_label(own, levels)):
                raise InputError(f'Nobody who is screened has "{label(own)}" as "{name}". They have {listing(levels)}.')
            return np.asarray(column.isin([find_label(own, levels) for own in wanted]))
        if not all(map(NUMBER.fullmatch, levels)):
            raise InputError(f'"{name}" has levels that are not numbers, so list those that qualify.')
    numbers, values, holds = column.astype(float).to_numpy(), [], np.ones(len(column), bool)
    for text in map(label, wanted):
        comparison = _COMPARISON.fullmatch(text)
        number = {"true": "1", "false": "0"}.get(text, comparison[2] if comparison else text)
        if not NUMBER.fullmatch(number):
            raise InputError(f'"{name}" is a number, so give values or comparisons such as ">=12", not "{text}".')
        if comparison:
            holds &= _COMPARISONS[comparison[1]](numbers, float(number))
        else:
            values.append(float(number))
    return holds & np.isin(numbers, values) if values or not wanted else holds
