"""From a population's strata to a model's covariates."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sojourn._data.life_table_files import sex_named
from sojourn._errors import InputError, listing
from sojourn._forecast.census import SEX, Census
from sojourn._model.labels import find_label
from sojourn._model.owners import covariates_of
from sojourn._model.spec import Model
from sojourn._types import Ints

SEX_COLUMNS = ("sex", "gender", "male", "female")
_TRUTHS = [("1", "0"), ("true", "false"), ("yes", "no"), ("y", "n")]


@dataclass(frozen=True, eq=False)
class Strata:
    model: Model
    levels: Mapping[str, list[str]]
    ranges: Mapping[str, tuple[float, float]]
    census: Census

    @cached_property
    def sex_columns(self) -> list[str]:
        """By their names, by their levels, or as the life table says."""
        in_table = self.model.life_table and self.model.life_table.sex
        return [
            name
            for name in covariates_of(self.model)
            if name == in_table
            or name.casefold() in SEX_COLUMNS
            or {sex_named(own) for own in self.levels.get(name, ())} == {"female", "male"}
        ]

    @cached_property
    def sources(self) -> dict[str, str]:
        """For each covariate that the population gives, its column there."""
        by_sex = dict.fromkeys(self.sex_columns, SEX) if SEX in self.census.strata else {}
        return by_sex | {name: name for name in covariates_of(self.model) if name in self.census.strata}

    def of(self, cells: pd.DataFrame) -> list[tuple[Ints, dict[str, str]]]:
        """(Some cells, the covariates that they share)"""
        if not self.sources:
            return [(np.arange(len(cells)), {})]
        groups = map(np.asarray, cells.groupby(sorted(set(self.sources.values()))).indices.values())
        return [
            (
                rows,
                {name: self._as_in_model(name, cells[column].iloc[rows[0]]) for name, column in self.sources.items()},
            )
            for rows in groups
        ]

    def _as_in_model(self, name: str, value: str) -> str:
        """The model's own spelling of a sex. Any other value stays as it is."""
        sex, table, levels = sex_named(value), self.model.life_table, self.levels.get(name, [])
        if sex is None and sex_named(name) and self.sources[name] != name:
            raise self._unmatched(name, value)  # A code for sex says nothing of which is male.
        if sex is None or name not in self.sex_columns or find_label(value, levels):
            return value
        meanings = {level: level for level in levels}
        if table and table.sex == name:
            meanings = table.codes or meanings or {own: own for own in table.hazards or ()}
        elif sex_named(name) and not any(map(sex_named, levels)):
            return self._as_indicator(name, value)
        spelled = [level for level, meaning in meanings.items() if sex_named(meaning) == sex]
        if len(spelled) == 1:
            return spelled[0]
        if any(map(sex_named, meanings.values())) or (table and table.sex == name):
            return value
        raise self._unmatched(name, value)

    def _as_indicator(self, name: str, value: str) -> str:
        """For a covariate that is called male or female."""
        levels = self.levels.get(name) or (["0", "1"] if self.ranges.get(name, (0, 1)) == (0, 1) else [])
        for pair in _TRUTHS:
            yes, no = (find_label(own, levels) for own in pair)
            if yes and no:
                return yes if sex_named(name) == sex_named(value) else no
        raise self._unmatched(name, value)

    def _unmatched(self, name: str, value: str) -> InputError:
        known = f"has {listing(self.levels[name])}" if name in self.levels else "is a number"
        words = " Or write the sexes as female and male." * (sex_named(value) is None)
        return InputError(
            f'The population has the sex "{value}", but the model\'s "{name}" {known}. Give the population a column '
            f'"{name}" with the model\'s own values.{words}'
        )
