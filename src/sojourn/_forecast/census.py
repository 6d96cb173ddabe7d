"""A projection of the population: people by year, age group and any strata such as sex."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd

from sojourn._data.life_table_files import sex_named
from sojourn._errors import InputError, warn
from sojourn._model.time_scale import OLDEST
from sojourn._tables.read import DataSource, read_table
from sojourn._tables.table import Table, Wanted
from sojourn._types import Floats

YEAR, SEX, AGE, PEOPLE = "year", "sex", "age", "population"
_AGES = re.compile(
    r"(?:(?P<under><|under|less than)|(?P<from>>=|\u2265))?\s*(?P<low>\d+)"
    r"(?:\s*(?:[-\u2013\u2014]|to)\s*(?P<high>\d+))?"
    r"(?: years?)?(?P<open>\s*\+| plus| (?:and|or) (?:over|older|above|more))?(?: years?)?"
)
_TOTALS = re.compile(r"(all|both|total)\b.*|t|persons|people")
_PLAIN = "Write it with no mark between thousands, and with a point before any decimals."
_OLD, _VERY_OLD = 80, 100
_BIRTHS_VARY = 1.5  # From one year to the next, by less than this factor.


@dataclass(frozen=True, eq=False)
class Census:
    cells: pd.DataFrame  # A row for each year, age group and stratum. An age group is known by its lowest age.
    strata: list[str]
    next_age: dict[float, float]  # After each group; infinite for an open one.

    @classmethod
    def read(cls, source: DataSource, covariates: Iterable[str]) -> Self:
        """Its strata are sex, and any of the `covariates` that it has."""
        others = [name for name in covariates if name.casefold() not in (YEAR, SEX, AGE, PEOPLE)]
        table = read_table(
            source, Wanted([YEAR, SEX, "gender", AGE, PEOPLE, *others], text=[AGE], decimal_advice=_PLAIN), "population"
        )
        columns = {SEX: SEX if table.has(SEX) else "gender"} | {name: name for name in others}
        strata = [name for name, column in columns.items() if table.has(column)]
        years, people = table.numbers(YEAR), table.numbers(PEOPLE)
        table.refuse(np.isnan(years), lambda _: f'"{YEAR}" is blank.')
        table.refuse(np.isnan(people), lambda _: f'"{PEOPLE}" is blank.')
        table.refuse(people < 0, lambda row: f'"{PEOPLE}" must be 0 or more, but is {people[row]:g}.')
        ages, next_age = _age_groups(table, people)
        labels = {name: _labels(table, columns[name]) for name in strata}
        cells = pd.DataFrame({YEAR: years, **labels, AGE: ages, PEOPLE: people})
        _refuse_totals(cells)
        table.refuse(
            cells.duplicated([YEAR, AGE, *strata]),
            lambda row: (
                f"{_describe(cells.iloc[row].drop(PEOPLE))} has had a row already. Keep one variant of the projection, "
                "and sum over any regions."
            ),
        )
        _require_whole(cells, strata, table.name)
        for note in table.notes:
            warn(note)
        return cls(cells.sort_values([YEAR, *strata, AGE], ignore_index=True), strata, next_age)


def age_span(low: float, next_age: float) -> str:
    if next_age == np.inf:
        return f"{low:g} and over"
    return f"{low:g}" if next_age == low + 1 else f"{low:g} to {next_age - 1:g}"


def _labels(table: Table, name: str) -> np.ndarray:
    codes, found = table.labels(name, merge_case=True)
    table.refuse(codes < 0, lambda _: f'"{name}" is blank.')
    return np.array(found, object)[codes]


def _age_groups(table: Table, people: Floats) -> tuple[Floats, dict[float, float]]:
    """(The lowest age of each row's group, the age after each group). A plain number reaches to the next listed."""
    texts = _labels(table, AGE)
    found = {text: _AGES.fullmatch(text.casefold()) for text in set(texts)}
    bounds = {text: _bounds(match) for text, match in found.items() if match and int(match["low"]) < OLDEST}
    table.refuse(
        [text not in bounds for text in texts],
        lambda row: f'"{AGE}" must be whole years or a group, as 70, 70-74 or 85+, but is "{texts[row]}".',
    )
    ages = np.array([bounds[text][0] for text in texts])
    names = sorted(bounds, key=lambda text: bounds[text][0])
    next_age = dict[float, float]()
    for name, after in zip(names, [*names[1:], None], strict=True):
        low, stated = bounds[name]
        following = np.inf if after is None else bounds[after][0]
        if following == low or stated > following or stated <= low:
            raise InputError(f'The ages "{name}" and "{after}" in {table.name} overlap. Count each person once.')
        if after is not None and stated < following:
            raise InputError(f'There are no ages between "{name}" and "{after}" in {table.name}.')
        next_age[low] = following if np.isnan(stated) else stated
    for low, after in pairwise(list(next_age)[:-1]):
        if next_age[low] - low > next_age[after] - after and np.isnan(bounds[texts[ages == low][0]][1]):
            raise InputError(
                f"There is no age {low + next_age[after] - after:g} in {table.name}. If the row of {low:g} holds it, "
                f'write that as "{low:g}-{after - 1:g}".'
            )
    if np.isnan(bounds[names[-1]][1]):
        next_age[ages.max()] = _after_the_last(pd.Series(people).groupby(ages).sum())
    return ages, next_age


def _bounds(match: re.Match[str]) -> tuple[float, float]:
    """(The lowest age, the age after the highest or NaN if that is not said)"""
    if match["under"]:
        return 0.0, float(match["low"])
    return float(match["low"]), np.inf if match["open"] or match["from"] else float(match["high"] or "nan") + 1


def _after_the_last(people: "pd.Series[float]") -> float:
    """Where the last age is a plain number, which may stand for all older too."""
    if len(people) == 1:
        return float(people.index[0]) + 1
    before, last = map(float, people.index[-2:])
    next_age, growth = 2 * last - before, people[last] / (people[before] or np.nan)
    single = next_age == last + 1
    taken = np.inf if last >= _OLD and growth > (_BIRTHS_VARY if single and last < _VERY_OLD else 1) else next_age
    if last < _VERY_OLD and (not single or (growth > 1 and last >= _OLD)):
        warn(
            f'The last age, {last:g}, is taken as {age_span(last, taken)}. Write "{last:g}+" if it holds all who '
            f'are older, or else "{last:g}-{next_age - 1:g}".'
        )
    return taken


def _refuse_totals(cells: pd.DataFrame) -> None:
    if SEX not in cells or cells[SEX].nunique() == 1:
        return
    people = cells.groupby(SEX)[PEOPLE].sum()
    for name, own in people.items():
        is_sum = len(people) > 2 and sex_named(str(name)) is None and abs(2 * own - people.sum()) < 1e-3 * own
        if is_sum or _TOTALS.fullmatch(str(name).casefold()):
            raise InputError(f'The rows whose "{SEX}" is "{name}" are totals, so people would count twice. Drop them.')


def _require_whole(cells: pd.DataFrame, strata: list[str], name: str) -> None:
    """A row that is missing would lower its year's figures. A column such as the year of birth divides nobody."""
    dividing = [own for own in strata if own == SEX or cells.groupby([YEAR, AGE])[own].nunique().max() > 1]
    whole = cells[[YEAR]].drop_duplicates()
    for columns in filter(None, [dividing, [AGE]]):
        whole = whole.merge(cells[columns].drop_duplicates(), how="cross")
    missing = whole[~pd.MultiIndex.from_frame(whole).isin(pd.MultiIndex.from_frame(cells[whole.columns]))]
    if len(missing):
        raise InputError(
            f"There is no row for {_describe(missing.iloc[0])} in {name}. Every year needs the same rows, even if "
            "their population is 0."
        )


def _describe(cell: pd.Series) -> str:
    return ", ".join(
        f"{name} {value:g}" if isinstance(value, float) else f"{name} {value}" for name, value in cell.items()
    )
