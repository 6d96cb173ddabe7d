"""Life tables in files: our own three columns, or as HMD, CDC and ONS publish them."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sojourn._errors import InputError, listing, suggestion
from sojourn._model.labels import NUMBER, find_label, label
from sojourn._model.sections import Hazards, LifeTable
from sojourn._model.time_scale import words_of
from sojourn._tables.read import read_table
from sojourn._tables.table import Table, Wanted
from sojourn._types import Bools, Floats

BOTH = "all"
_SEXES = {
    **dict.fromkeys(["m", "male", "males", "man", "men"], "male"),
    **dict.fromkeys(["f", "female", "females", "woman", "women"], "female"),
}
# In order of preference. A death rate is a hazard, and a probability gives one.
_MEASURES = {"hazard": ["hazard"], "mx": ["mx", "nmx", "m(x)"], "qx": ["qx", "nqx", "q(x)"]}
_AGES = ["age", "age (years)", "age (x)", "exact age", "x"]
_NUMBERS = [*_AGES, "male", "female", *(name for names in _MEASURES.values() for name in names)]
_HEADINGS = [*_NUMBERS, "sex", "year", "lx", "dx", "ex", "tx"]
_AGE = re.compile(
    r"(-?\d+(?:\.\d+)?)(?:\s*(?:[-\u2013\u2014]|to)\s*(\d+)|\s*\+|(?: years)? (?:and|or) (?:over|older))?"
)
_HIGHEST_RATE = 20  # Yearly. Small populations reach 6 at the oldest ages.


class _Block(NamedTuple):
    """A column of hazards or probabilities, and the column of its ages."""

    sex: str | None
    measure: str
    position: int
    age: int


def sex_named(text: str) -> str | None:
    return _SEXES.get(text.casefold())


def read_life_table(spec: LifeTable) -> tuple[dict[str, Hazards], list[str]]:
    """(By sex, notes on what had to be filled in)"""
    notes: list[str] = []
    if not isinstance(spec.file, dict):
        found = _from_file(str(spec.file), spec, notes)
        sex = sex_named(next(iter(found))) if len(found) == 1 else None
        if sex and spec.sex is None and spec.shares is None:
            notes.append(f'The life table is for {sex}s, and is used for everyone, since [life_table] has no "sex".')
        return found, notes
    hazards = {}
    for sex, path in spec.file.items():
        found = _from_file(path, spec, notes)
        own = [key for key in found if key == BOTH or (sex_named(key) or key) == (sex_named(sex) or sex)]
        if not own and sex_named(sex) is None and len(found) == 1:  # A code for the sex, which no title can contradict.
            own = list(found)
        if not own:
            raise InputError(f'[life_table] gives {path} for "{sex}", but that table is for {listing(found)}.')
        hazards[sex] = found[own[0]]
    return hazards, notes


def _from_file(path: str, spec: LifeTable, notes: list[str]) -> dict[str, Hazards]:
    option = 'sheet = "{}" under [life_table]'
    wanted = Wanted(_HEADINGS, ["sex"], all_columns=True, numbers=_NUMBERS, sheet=spec.sheet, sheet_option=option)
    table = read_table(path, wanted, "life table")
    notes += [note for note in table.notes if note.startswith(("Read the", "There is no"))]
    blocks = _blocks(table)
    found = dict[str, Hazards]()
    for block in blocks:
        own = _of_one_year(_rows_of(table, block), spec.year)
        sex = np.zeros(len(own.frame), int)
        sexes = [block.sex or BOTH]
        if own.has("sex"):
            sex, sexes = own.labels("sex", merge_case=True)
            own.refuse(sex < 0, lambda _: "the sex is blank.")
        for code, name in enumerate(sexes):
            if name in found:
                raise InputError(f'In {table.name}, nothing says which sex each column of "{block.measure}" is for.')
            part = replace(own, frame=own.frame[sex == code])
            found[name] = _hazards(
                part, block.measure, f"the life table{'' if name == BOTH else f' for {name}'}", notes
            )
    return found


def _blocks(table: Table) -> list[_Block]:
    header = [label(name).casefold() for name in table.frame.columns]
    heading = next((name for name in _AGES if name in header), None)
    ages = [position for position, name in enumerate(header) if name == heading]
    if not ages and header[0] == "":  # CDC puts that heading a row higher.
        ages = [0]
    title = " ".join(cell for row in table.title for cell in row)
    columns = [(own, n) for own, names in _MEASURES.items() for n, name in enumerate(header) if name in names]
    columns = [(measure, position) for measure, position in columns if measure == columns[0][0]]
    sexes = _sexes_above(table, len(columns)) if len(columns) > 1 else [_sex_in(title)] * len(columns)
    if not columns and "death rates" in title.casefold():  # HMD's Mx has a column for each sex.
        columns = [("mx", position) for position, name in enumerate(header) if name in ("female", "male")]
        sexes = [header[position] for _, position in columns]
    if not ages or not columns:
        raise InputError(
            'A life table needs a column "age", and one of "hazard", "mx" (death rates) and "qx" (probabilities of '
            f'death). It may have "sex". In {table.name} there are {listing(filter(None, table.frame.columns))}.'
        )
    return [
        _Block(sex, measure, position, max((age for age in ages if age < position), default=ages[0]))
        for sex, (measure, position) in zip(sexes, columns, strict=True)
    ]


def _sex_in(text: str) -> str | None:
    """The one sex that a title names. In a name such as the Isle of Man, the singular is none."""
    found = {_SEXES[word] for word in words_of(text) & _SEXES.keys() - {"m", "f", "man"}}
    return found.pop() if len(found) == 1 else None


def _sexes_above(table: Table, blocks: int) -> list[str | None]:
    """From the nearest row that has a heading for each block."""
    for row in reversed(table.title):
        found = [sex for sex in map(_sex_in, row) if sex]
        if len(found) == blocks:
            return list(found)
    return [None] * blocks


def _rows_of(table: Table, block: _Block) -> Table:
    """With the columns "age" and the measure, and any sex and year; without the footnotes."""
    frame = table.frame
    columns = {"age": frame.iloc[:, block.age], block.measure: frame.iloc[:, block.position]}
    columns |= {name: table.column(name) for name in ("sex", "year") if table.has(name)}
    own = replace(table, frame=pd.DataFrame(columns), header=(), labelled={})
    text = own.labels("age")
    is_age = np.array([bool(_AGE.fullmatch(age.casefold())) for age in text[1]] + [False])[text[0]]
    footnote = ~is_age & own.frame[block.measure].isna().to_numpy()
    if not is_age.any():
        raise InputError(f"There are no ages in {table.name}.")
    footnote |= (np.arange(len(is_age)) > np.flatnonzero(is_age)[-1]) & ~_is_number(own, block.measure)
    own.refuse(~is_age & ~footnote, lambda _: "the age must be a number, a range such as 1-4, or one such as 110+.")
    return replace(own, frame=own.frame[is_age])


def _is_number(table: Table, name: str) -> Bools:
    codes, found = table.labels(name)
    return np.asarray(np.array([bool(NUMBER.fullmatch(text)) for text in found] + [False])[codes])


def _of_one_year(table: Table, year: int | None) -> Table:
    """A table may cover several years, or periods such as 2015-2019."""
    if not table.has("year"):
        if year is not None:
            raise InputError(f'[life_table] has a "year", but {table.name} has no such column. Is "sheet" meant?')
        return table
    codes, periods = table.labels("year")
    if year is None:
        repeated = table.frame.drop(columns=table.frame.columns[1]).drop(columns="year").duplicated().any()
        if len(periods) > 1 and repeated:  # A cohort's table has a year of its own for each age.
            raise InputError(
                f"There are life tables for {periods[0]} to {periods[-1]} in {table.name}. Choose one under "
                f"[life_table], as with year = {periods[-1][:4]}."
            )
        return table
    spans = [[int(part) for part in re.findall(r"\d{4}", period)] or [0] for period in periods]
    covering = [period for period, span in zip(periods, spans, strict=True) if span[0] <= year <= span[-1]]
    chosen = find_label(year, periods) or (covering[0] if len(covering) == 1 else None)
    if chosen is None:
        raise InputError(f"No one life table in {table.name} is for {year}. {suggestion(year, periods[::-1])}")
    return replace(table, frame=table.frame[codes == periods.index(chosen)])


def _hazards(table: Table, measure: str, what: str, notes: list[str]) -> Hazards:
    codes, found = table.labels("age")
    ranges = np.array([[float(part or "nan") for part in _AGE.findall(text.casefold())[0]] for text in found])
    age, upper = ranges[codes].T
    table.refuse(pd.Series(age).duplicated(), lambda row: f"age {age[row]:g} is listed twice for one sex.")
    value, order = table.numbers(measure), np.argsort(age)
    if measure == "hazard":
        table.refuse(~(value > 0), lambda row: f"a hazard must be above 0, but is {value[row]:g}.")
        return Hazards(age=tuple(age[order]), hazard=tuple(value[order]))
    most = 1 if measure == "qx" else _HIGHEST_RATE
    table.refuse(
        (value < 0) | (value > most),
        lambda row: f'"{measure}" must be from 0 to {most}, but is {value[row]:g}. Is it for each 1,000 or 100,000?',
    )
    age, value = age[order], value[order]
    if measure == "qx":
        years = _widths(age, upper[order])
        if np.isnan(upper).all() and (years > 1).any():
            notes.append(f'In {what}, each "qx" is taken to be for all the years up to the next age listed.')
        value = -np.log1p(-np.where(value < 1, value, np.nan)) / years  # In the open interval q is 1, and gives none.
    return _filled(age, value, what, notes)


def _widths(age: Floats, upper: Floats) -> Floats:
    """The years that each probability is for. CDC writes one year as 0-1, and HMD writes four as 1-4."""
    if not np.isnan(upper).all():
        written = upper - age
        following = np.append(age[1:], np.nan)
        inclusive = (upper + 1 == following).any() or not (
            (upper == following) | (written == 1) | (written % 5 == 0)
        ).any()
        return np.where(np.isnan(upper), 1.0, np.maximum(written + inclusive, 1))
    years = np.diff(age)
    years = np.append(years, years[-1] if len(years) else 1.0)
    return np.minimum(years, 1) if np.median(years) == 1 else years  # Single years, of which some may be left out.


def _filled(age: Floats, hazard: Floats, what: str, notes: list[str]) -> Hazards:
    """Ages with no hazard take the one before. A rate of 0 has no logarithm, and means too few people to see one."""
    if not (hazard > 0).any():
        raise InputError(f"No age has a death rate above 0 in {what}.")
    zero = hazard == 0
    if zero.any():
        hazard = np.where(zero, hazard[hazard > 0].min() / 2, hazard)
        oldest = zero & (age > 100) & (np.arange(len(age)) > 0)
        hazard[oldest] = np.nan
        zero = zero & ~oldest
        if zero.any():
            notes.append(f"In {what}, half the lowest rate stands in for 0 at the ages {_ages(age[zero])}.")
    known = ~np.isnan(hazard)
    gaps = ~known & (age < 100)
    if gaps.any():
        notes.append(f"In {what}, the ages {_ages(age[gaps])} give no hazard, so that of the age before holds on.")
    return Hazards(age=tuple(age[known]), hazard=tuple(hazard[known]))


def _ages(ages: Floats) -> str:
    return listing((f"{age:g}" for age in ages), 6).replace('"', "")
