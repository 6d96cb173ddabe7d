"""Where a question goes beyond what the data, or the model's account of time, can answer."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sojourn._data.life_table_checks import refuse_time_on_study
from sojourn._data.rising import advancing_advice
from sojourn._errors import InputError, OutsideDataWarning, listing, warn
from sojourn._model.owners import changes_with_time_column
from sojourn._model.spec import Model, origin_of, time_scale_of, words_of_model
from sojourn._model.time_scale import OLDEST, PER_YEAR, TimeScale, names_age, names_time_on_study, unit_named
from sojourn._printing.caption import Caption
from sojourn._types import Floats

_FAR = 0.1  # Outside the data by this share of their range.
_ADULT = 20
_LONGEST_HOLD = 5  # In years. The fit itself held such a column from visit to visit.
_STEEPEST_DISCOUNT = 0.1  # A year.


@dataclass(frozen=True, eq=False)
class Cautions:
    model: Model
    ranges: dict[str, tuple[float, float]]  # Of time and of each numeric covariate, in the fitted data.
    rising: list[str] | None  # Covariates that kept pace with time there, but do not advance; None if unknown.

    @cached_property
    def scale(self) -> TimeScale:
        return time_scale_of(self.model)

    @property
    def time_extent(self) -> tuple[float, float] | None:
        return self.ranges.get(self.scale.column)

    def caption(self, footnotes: Iterable[str] = ()) -> Caption:
        words = words_of_model(self.model)
        return Caption(words.given(self.scale.column) or self.scale.label(self.time_extent), tuple(footnotes), words)

    @property
    def suspected_unit(self) -> str | None:
        return self.scale.suspected_unit(self.time_extent)

    def extent(self, column: str) -> tuple[float, float]:
        """The values of a column that the data bear on."""
        if column == self.scale.column and self.scale.advancing and not changes_with_time_column(self.model):
            return -np.inf, np.inf  # Only the advancing columns matter.
        low, high = self.ranges.get(column, (-np.inf, np.inf))
        origin = origin_of(self.model)
        return (low if origin is None or column != self.scale.column else min(low, origin)), high

    def outside_data(self, column: str, values: Floats) -> None:
        low, high = self.extent(column)
        margin = _FAR * (high - low)
        far = values[(values < low - margin) | (values > high + margin)]
        if len(far):
            warn(
                f'"{column}" = {far[np.abs(far - low).argmax()]:g} is far outside the data, which run from {low:g} to '
                f"{high:g}. The figure rests on the form of the model alone.",
                OutsideDataWarning,
            )

    def advancing_outside_data(self, profiles: pd.DataFrame, times: Floats) -> None:
        for name in self.scale.advancing:
            if name in profiles:
                ends = [self.scale.moved(profiles, time)[name] for time in (times.min(), times.max())]
                self.outside_data(name, np.concatenate(ends))

    def leaving_data(self, profiles: pd.DataFrame) -> tuple[float, str, float]:
        """(The time at which the first profile goes far beyond the data, the column in which it does, that value)"""
        found = []
        for name in [self.scale.column, *(name for name in self.scale.advancing if name in profiles)]:
            low, high = self.extent(name)
            time = edge = high + _FAR * (high - low)
            if name != self.scale.column:
                time = profiles[self.scale.column].iloc[0] + (edge - profiles[name].max()) * self.scale.per_year
            found.append((float(time), name, edge))
        return min(found)

    def life_table_from(self, start: float) -> None:
        """With no data to show what the time is, a start at about 0 does."""
        if self.time_extent is None:
            refuse_time_on_study(self.model, start / self.scale.per_year, start < self.scale.per_year)

    def is_no_age(self, age: float = 70) -> bool:
        """Whether the time runs from about 0 to far short of an age that is asked for, as time on study does."""
        if age < _ADULT:  # That may well be meant as a time.
            return False
        named_for_unit = unit_named(self.scale.column) is not None and not names_age(self.scale.column)
        if self.time_extent is None:
            return (named_for_unit and self.scale.stated_unit is not None) or names_time_on_study(self.scale.column)
        low, high = self.time_extent
        return low <= (high - low) / 10 and age * self.scale.per_year > (1 if named_for_unit else 2) * high

    def unnamed_ages(self, profiles: pd.DataFrame) -> list[str]:
        """Advancing columns that are set to an adult's age, where the time does not look like one."""
        if self.scale.age_advances or not self.is_no_age():
            return []
        return [
            name for name in self.scale.advancing if name in profiles and profiles[name].between(_ADULT, OLDEST).all()
        ]

    def held_still(self, covariates: list[str], span: float) -> None:
        """Some time is to pass while covariates stay as they are."""
        if not span:
            return
        ages = [name for name in covariates if names_age(name) and name in self.ranges]
        if ages and self.rising is None:
            warn(
                f"{listing(ages)} is held still. If it rose with time in the data, this fit of an earlier Sojourn "
                f"should be refitted with advancing = [{listing(ages)}] under [time]."
            )
        held = [name for name in self.rising or () if name in covariates]
        if not held:
            return
        fault = f"{listing(held)} rose with time in the data, but the model holds it still"
        if span / PER_YEAR[self.suspected_unit or self.scale.unit] > _LONGEST_HOLD:
            raise InputError(f"{fault}, which is meaningless for over {_LONGEST_HOLD} years. {advancing_advice(held)}")
        warn(f"{fault}, so this figure is for people in whom it never rises. {advancing_advice(held)}")

    def in_years(self, horizon: float | None = None, discount: float = 0.0, utility: float = 0.0) -> None:
        """Some figures are given in years. If the time is not, refuse those that cannot be meant in its unit."""
        suspected = self.suspected_unit
        if suspected is None:
            return
        per_year = PER_YEAR[suspected]
        advice = self.scale.unit_advice(suspected)
        senseless = {
            f"{horizon or 0:g} years would be as many {suspected}": horizon is not None and horizon < per_year,
            f"The discount would be for one of its {suspected}": discount * per_year > _STEEPEST_DISCOUNT,
            f"A utility for a year would count for one of its {suspected}": utility * per_year > 2,
        }
        for harm, holds in senseless.items():
            if holds:
                raise InputError(f"{advice} {harm}.")
        warn(f"{advice} Until then, what is said to be years is in its own unit.")
