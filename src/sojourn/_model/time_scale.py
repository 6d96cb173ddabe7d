"""What time means in a model: its unit, the columns that run on with it, and which of them is age.

A frame of covariates carries the time at which its values hold. `TimeScale.moved` is the one way to another time.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd

from sojourn._model.sections import Data, LifeTable, Time
from sojourn._types import Floats

PER_YEAR = {"days": 365.25, "weeks": 365.25 / 7, "months": 12.0, "years": 1.0}
# Three limits to age, in years.
OLDEST_LIKELY = 115  # A column that goes beyond it is not guessed to hold ages.
OLDEST_PERSON = 123  # Nobody has reached it, so an age beyond it is doubted.
OLDEST = 150  # No age and no follow-up is longer, so a time beyond it is in another unit.
ROUNDED_AGE = 1.1  # Two ages in whole years can differ by up to 1 from the time between them.
_UNIT_WORDS = {
    "days": {"day", "days"},
    "weeks": {"week", "weeks", "wk", "wks"},
    "months": {"month", "months", "mos", "mths"},
}
_LONGEST_STUDY = 60  # In years.


@lru_cache(maxsize=4096)
def words_of(name: str) -> frozenset[str]:
    """The words in a column's or a state's name: "AgeAtEntry" and "age_0" both have "age"."""
    return frozenset(word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name))


def names_age(column: str) -> bool:
    return "age" in words_of(column)


def names_time_on_study(column: str) -> bool:
    return bool(words_of(column) & {"since", "study", "follow", "followup"}) and not names_age(column)


def unit_named(column: str) -> str | None:
    """The unit other than years that a column's name gives."""
    return next((unit for unit, words in _UNIT_WORDS.items() if words & words_of(column)), None)


@dataclass(frozen=True)
class TimeScale:
    column: str
    stated_unit: str | None
    advancing: tuple[str, ...]  # Columns in years.
    age: str  # One of those, or else the time's own column.

    @classmethod
    def of(cls, data: Data, time: Time, life_table: LifeTable | None) -> Self:
        column = data.time
        advancing = time.advancing or ()
        ages = [name for name in advancing if name.casefold() == "age"]
        if not ages and (not names_age(column) or (data.date and not data.birth)):
            ages = [name for name in advancing if names_age(name)]
        default = ages[0] if len(ages) == 1 else column
        return cls(column, time.unit, advancing, (life_table and life_table.age) or default)

    @property
    def unit(self) -> str:
        return self.stated_unit or "years"

    @property
    def per_year(self) -> float:
        return PER_YEAR[self.unit]

    @property
    def age_advances(self) -> bool:
        """Whether age is a column beside the time."""
        return self.age != self.column

    def advanced(self, years: Any, elapsed: Any) -> Floats:
        """What an advancing column comes to after some time."""
        return _without_rounding_error(np.asarray(years + elapsed / self.per_year, dtype=float))

    def moved(self, frame: pd.DataFrame, time: Any) -> pd.DataFrame:
        """The same people at another time."""
        later = {
            name: self.advanced(frame[name].to_numpy(float), np.asarray(time) - frame[self.column].to_numpy())
            for name in self.advancing
            if name in frame
        }
        return frame.assign(**later, **{self.column: time})

    def ages(self, frame: pd.DataFrame) -> Floats:
        """In years."""
        values = frame[self.age].to_numpy(float)
        return values if self.age_advances or self.per_year == 1 else self.advanced(0.0, values)

    def suspected_unit(self, extent: tuple[float, float] | None) -> str | None:
        """Where no unit is stated, the longest but years that the column's name or the data's extent allows."""
        if self.stated_unit is not None:
            return None
        named = unit_named(self.column)
        if named or extent is None:
            return named
        low, high = extent
        if low > 1800 and high < 2200:  # Calendar years.
            return None
        if high > OLDEST:
            return "months" if high < 12 * OLDEST else "days"
        on_study = low < 1 and not words_of(self.column) & {"age", "year", "years", "yrs"}
        return "months" if on_study and high > _LONGEST_STUDY else None

    def unit_advice(self, suspected: str) -> str:
        units = [suspected] if unit_named(self.column) or suspected == "days" else ["months", "weeks", "days"]
        lines = " or ".join(f'unit = "{unit}"' for unit in units)
        return f'"{self.column}" looks like {" or ".join(units)}, but is taken as years. Add {lines} under [time].'

    def label(self, extent: tuple[float, float] | None = None) -> str:
        """The time's name with its unit, as for an axis."""
        named = self.suspected_unit(extent) or self.unit in words_of(self.column)
        return self.column if named else f"{self.column} ({self.unit})"

    def in_words(self, extent: tuple[float, float] | None = None) -> tuple[str, str]:
        """What to call one unit of time, and several. A unit that is in doubt is not named."""
        if self.suspected_unit(extent):
            return f'unit of "{self.column}"', f'units of "{self.column}"'
        return self.unit.removesuffix("s"), self.unit


def _without_rounding_error(years: Floats) -> Floats:
    """A birthday that arithmetic misses by a hair would take the wrong row of a life table."""
    nearest = np.round(years, 8)
    return np.where(np.abs(years - nearest) < 4e-14 * np.abs(years), nearest, years)
