"""Numbers that are probably codes for a missing value."""

import re
from collections.abc import Iterable

import numpy as np

from sojourn._data.visits import Visits
from sojourn._errors import count
from sojourn._model.labels import NUMBER, label
from sojourn._model.owners import covariates_of
from sojourn._model.spec import Model, time_scale_of
from sojourn._model.time_scale import OLDEST_PERSON, names_age
from sojourn._tables.table import find_column
from sojourn._types import Floats, Ints

# Runs of 6 to 9, such as 88, 999 and 99.9, and the numbers just below a run of nines, such as 97 and 995.
_LONG_CODE = re.compile(r"([6-9])\1+(\.\1+)?|([89])\.\3+|9+[5-8]|99+[0-4]")
_NEGATIVE_CODES = {*range(-9, 0)}


def missing_line(model: Model, name: str, codes: Iterable[object]) -> str:
    """The line that declares some codes, beside those that are declared already."""
    declared = dict(model.data.missing)
    key = find_column(name, declared) or name
    declared[key] = (*declared.get(key, ()), *map(label, codes))

    def spelt(text: str, bare: re.Pattern[str]) -> str:
        return text if bare.fullmatch(text) else '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'

    entries = [
        f"{spelt(column, re.compile('[A-Za-z0-9_-]+'))} = [{', '.join(spelt(code, NUMBER) for code in own)}]"
        for column, own in declared.items()
    ]
    return f"missing = {{ {', '.join(entries)} }}"


def suspected_codes(values: Floats) -> list[float]:
    """The usual codes for missing, where they stand apart from all of a column's other values."""
    found, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    return [*_high_codes(found, counts), *_low_codes(found, counts)]


def _high_codes(found: Floats, counts: Ints) -> list[float]:
    """The most values at the top that are all codes, and beyond the rest."""
    for size in range(min(5, len(found) - 2), 0, -1):
        codes, rest = found[-size:], found[:-size]
        gap = codes[0] - rest[-1]
        width = rest[-1] - rest[0]
        often = counts[-size:].sum()
        heaped = often >= 5 and often >= 3 * counts[-size - 1]
        if all(_LONG_CODE.fullmatch(f"{code:.7g}") for code in codes):
            if gap > width or (heaped and gap > width / 4):
                return list(codes.tolist())
        elif set(codes) <= {7, 8, 9, 77, 88, 97, 98, 99} and not (rest % 1).any() and rest[0] >= 0:
            few_steps = rest[-1] <= 5 and np.diff(rest).max() == 1 and counts[-size - 1] >= 5
            if few_steps and gap >= 3 and often >= 2 and codes[-1] > 7:
                return list(codes.tolist())
    return []


def _low_codes(found: Floats, counts: Ints) -> list[float]:
    """Negative codes in a column that is otherwise never negative, or long ones far below the rest."""
    long = np.array([bool(_LONG_CODE.fullmatch(f"{-value:.7g}")) for value in found[:5]], dtype=bool)
    size = int(np.cumprod(long).sum())
    if size and len(found) > size + 1 and found[size] - found[size - 1] > found[-1] - found[size]:
        return [*found[:size].tolist(), *_low_codes(found[size:], counts[size:])]
    negative = found < 0
    codes, rest = found[negative], found[~negative]
    if (
        not 0 < len(codes) <= 5
        or len(rest) < 2
        or not all(c in _NEGATIVE_CODES or long[n] for n, c in enumerate(codes))
    ):
        return []
    if len(rest) < 8 and not (np.diff(rest) == 1).all():  # A few uneven values may well be centred.
        return []
    if codes[0] == -len(codes) and rest[0] == 0 and not (rest % 1).any():  # Whole numbers that run on through 0.
        rare = counts[0] < min(0.17 * counts.sum(), counts[1:].min())
        return list(codes.tolist()) if len(codes) == 1 and (len(rest) >= 8 or (len(rest) == 2 and rare)) else []
    return list(codes.tolist())


def code_doubts(model: Model, rows: Visits) -> list[str]:
    doubts, scale = [], time_scale_of(model)
    for name in dict.fromkeys([*covariates_of(model), *model.markers]):
        values = rows.columns[name].to_numpy()
        if values.dtype.kind != "f" or name == model.data.subject or model.data.missing.get(name) == ():
            continue
        codes = suspected_codes(values)
        if not codes and (name == scale.age or names_age(name)):
            codes = impossible_ages(values)
        if codes:
            doubts.append(code_doubt(model, name, values, codes, "That can hide its effect, or make one."))
    return doubts


def impossible_ages(years: Floats) -> list[float]:
    """In a column that mostly holds ages in years."""
    known = years[~np.isnan(years)]
    wrong = (known < 0) | (known > OLDEST_PERSON)
    plain = len(known) and 30 < np.median(known) < 110 and np.quantile(known[~wrong], 0.1) > 15
    return list(np.unique(known[wrong]).tolist()) if plain else []


def code_doubt(model: Model, name: str, values: Floats, codes: list[float], harm: str) -> str:
    coded = np.isin(values, codes)
    shown = [float(f"{code:.7g}") for code in codes[:5]]
    rest = values[~coded]
    spelt = " or ".join(map(label, shown)) + (" or more" if len(codes) > 5 else "")
    remedy = f"add {missing_line(model, name, shown)} under [data]"
    if model.data.layout and name == model.data.time:
        remedy = 'list it under "missing" in [data], for the column that it comes from'
    return (
        f'"{name}" is {spelt} in {count(int(coded.sum()), "row")}, and otherwise runs from {np.nanmin(rest):g} to '
        f"{np.nanmax(rest):g}, so that looks like a code taken as a number. {harm} If it means missing, "
        f"{remedy}."
    )
