"""Life tables: built in, or from the user's file."""

from functools import cache
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from sojourn._data.life_table_files import BOTH, read_life_table, sex_named
from sojourn._errors import InputError, listing, suggestion, warn
from sojourn._model.labels import find_label, label
from sojourn._model.sections import Hazards, LifeTable
from sojourn._model.spec import Model
from sojourn._model.validation import plain_errors
from sojourn._types import Floats

BUILT_IN = ("us", "minnesota")


def with_own_life_table(model: Model) -> Model:
    """The model with its life table written out inside it, so that it depends on no file."""
    table = model.life_table
    if table is None:
        return model
    if table.hazards is None:
        hazards, notes = read_life_table(table) if table.file else (_built_in(str(table.name), table.year), [])
        for note in notes:
            warn(note)
        kept = table.model_dump(include={"sex", "age", "codes", "shares"})
        table = LifeTable(hazards=hazards, notes=(*table.notes, *notes), **kept)
    if table.shares is not None and list(table.hazards or ()) != [BOTH]:
        table = table.model_copy(update={"hazards": {BOTH: _averaged(table, table.shares)}})
    if table.sex is None and len(table.hazards or {}) > 1:
        raise InputError(
            'The life table differs by sex, so [life_table] needs "sex", the column that holds it, or "shares".'
        )
    return model if table is model.life_table else model.model_copy(update={"life_table": table})


def with_other_life_table(model: Model, source: dict[str, Any]) -> Model:
    """From the keys of [life_table] that say where it is. The model's account of sex and age stands."""
    if model.life_table is None:
        raise InputError("The model has no [life_table], so another cannot take its place.")
    kept = model.life_table.model_dump(include={"sex", "age", "codes", "shares"})
    with plain_errors(LifeTable, "The life table"):
        table = LifeTable(**kept | source)
    return with_own_life_table(model.model_copy(update={"life_table": table}))


def _averaged(table: LifeTable, shares: dict[str, float]) -> Hazards:
    by_sex = table.hazards or {}
    for sex in shares:
        if life_table_sex(table, sex) is None:
            raise InputError(f'[life_table] has a share for "{sex}", but the table has {listing(by_sex)}.')
    youngest = max(own.age[0] for own in by_sex.values())
    ages = np.array(sorted(age for age in life_table_ages(table) if age >= youngest))
    by_column = table.model_copy(update={"sex": "sex"})
    hazard = np.zeros(len(ages))
    for sex, share in shares.items():
        hazard += share * death_hazard(by_column, pd.DataFrame({"sex": [sex] * len(ages)}), ages)
    return Hazards(age=tuple(ages), hazard=tuple(hazard))


@cache
def _built_in(name: str, year: int) -> dict[str, Hazards]:
    found = find_label(name, BUILT_IN)
    if found is None:
        raise InputError(f'There is no built-in life table "{name}". {suggestion(name, BUILT_IN)}')
    with (resources.files("sojourn._data") / "tables" / f"{found}.csv").open() as file:
        frame = pd.read_csv(file)
    if str(year) not in frame.columns:
        raise InputError(f'The life table "{name}" covers {frame.columns[2]} to {frame.columns[-1]}, not {year}.')
    return {str(sex): Hazards(age=tuple(rows.age), hazard=tuple(rows[str(year)])) for sex, rows in frame.groupby("sex")}


def life_table_ages(table: LifeTable | None) -> set[float]:
    return {age for hazards in ((table and table.hazards) or {}).values() for age in hazards.age}


def life_table_sex(table: LifeTable, value: Any) -> str | None:
    """The sex in the table that a value of the sex column stands for."""
    code = find_label(value, table.codes)
    text = label(value) if code is None else table.codes[code]
    by_word = [sex for sex in table.hazards or () if sex_named(sex) is not None and sex_named(sex) == sex_named(text)]
    return find_label(text, table.hazards or ()) or (by_word[0] if len(by_word) == 1 else None)


def unknown_sex(table: LifeTable, value: Any) -> str:
    return (
        f'"{table.sex}" is "{label(value)}", but the life table has {listing(table.hazards or ())}. '
        'Say which is which in [life_table], as in codes = { 1 = "male", 2 = "female" }.'
    )


def death_hazard(table: LifeTable, frame: pd.DataFrame, age: Floats) -> Floats:
    """The yearly hazard for each row of `frame`, at its age in years. The table must be written out."""
    by_sex = table.hazards or {}
    hazard = np.empty(len(frame))
    codes, values = pd.factorize(frame[table.sex]) if table.sex else (np.zeros(len(age), int), pd.Index([BOTH]))
    for code, value in enumerate(values):
        sex = next(iter(by_sex)) if table.sex is None or list(by_sex) == [BOTH] else life_table_sex(table, value)
        if sex is None:
            raise InputError(unknown_sex(table, value))
        own = codes == code
        cell = np.searchsorted(by_sex[sex].age, age[own], side="right") - 1
        hazard[own] = np.where(cell < 0, np.nan, np.array(by_sex[sex].hazard)[cell])
    return hazard
