"""A draft's unit of time, and the age that advances beside it."""

import numpy as np

from sojourn._data.doubts.values import suspected_codes
from sojourn._model.time_scale import OLDEST_LIKELY, PER_YEAR, names_age, unit_named, words_of
from sojourn._prepare.draft.columns import Survey
from sojourn._prepare.draft.text import listed, quoted, unsettled
from sojourn._types import Floats

_LONGEST_STUDY = 50  # In years.
_OWN_AGE = {"age", "at", "in", "years", "yrs", "attained", "current", "visit", "exam", "interview"}
_BASELINE = {"baseline", "base", "bl", "entry", "enrolment", "enrollment", "start", "first", "ageatentry"}


def time_lines(data: Survey) -> list[str]:
    column = data.keys.get("date", data.keys["time"])
    if "birth" in data.keys:
        return ["", f"# The time is age in years, from {quoted(column)} and {quoted(data.keys['birth'])}."]
    ages = _ages(data) if data.dated or not names_age(column) else {}
    lines = ["# The time is years since each subject's first date."] if data.dated else _unit_lines(data, ages)
    unit = "days" if data.dated else _unit(data, ages)[0]
    if fitting := [name for name, values in ages.items() if _follows(data, values, PER_YEAR[unit])]:
        line = f"advancing = {listed(fitting[:1])}  # It runs on with the time, from each subject's first row."
        if lacking := int(np.isnan(np.delete(ages[fitting[0]], data.later)).sum()):
            question = f"Should {quoted(fitting[0])} advance? That may leave out the {lacking:,} who enter without one."
            few = lacking < 0.05 * len(np.unique(data.subject))
            lines += unsettled(question, line, ["advancing = []"]) if few else unsettled(question, None, [line])
        else:
            lines.append(line)
    if not lines:
        return []
    only_comments = all(line.startswith("#") for line in lines)
    return ["", *lines] if only_comments else ["", "[time]", *lines]


def _ages(data: Survey) -> dict[str, Floats]:
    """The columns that may be a subject's own age in years, at each row or at the first; the plainest name first."""
    names = [name for name in data.numeric if names_age(name) and words_of(name) <= _OWN_AGE | _BASELINE]
    known = {name: data.numeric[name] for name in sorted(names, key=len) if not np.isnan(data.numeric[name]).all()}
    return {name: own for name, own in known.items() if np.nanmin(own) >= 0 and 2 < np.nanmedian(own) < OLDEST_LIKELY}


def _rises(data: Survey, age: Floats) -> tuple[Floats, Floats]:
    """(In age, in time), from each subject's first row to each later one that has an age."""
    first = np.searchsorted(data.subject, data.subject)
    known = ~np.isnan(age - age[first]) & (data.time > data.time[first])
    return (age - age[first])[known], (data.time - data.time[first])[known]


def _follows(data: Survey, age: Floats, per_year: float) -> bool:
    """Whether an age stays at its first value, or keeps pace with the time but for rounding."""
    rise, elapsed = _rises(data, age)
    return bool(not rise.any() or np.mean(np.abs(rise - elapsed / per_year) < 1.1) > 0.95)


def _unit(data: Survey, ages: dict[str, Floats]) -> tuple[str, list[str], str]:
    """(The likeliest unit, the others that the file allows, the reason)"""
    real = ~np.isin(data.time, suspected_codes(data.time))
    column = data.keys["time"]
    low = data.time[real].min()
    high = data.time[real].max()
    for name, age in ages.items():
        rise, elapsed = _rises(data, age)
        if rise.sum() > 0 and (units := [unit for unit in PER_YEAR if _follows(data, age, PER_YEAR[unit])]):
            pace = elapsed.sum() / rise.sum()
            return min(units, key=lambda unit: abs(np.log(pace / PER_YEAR[unit]))), [], f"{quoted(name)} keeps pace"
    if named := unit_named(column):
        return named, [], "its name says so"
    if words_of(column) & {"year", "years", "yr", "yrs"} or (low > 1800 and high < 2200):
        return "years", [], ""
    if names_age(column):
        oldest = np.quantile(data.time, 0.75)
        return (
            next((unit for unit in ("years", "months") if oldest < OLDEST_LIKELY * PER_YEAR[unit]), "days"),
            [],
            "as an age",
        )

    # Otherwise it is the longest unit that makes neither the study nor anyone's life too long.
    first = np.searchsorted(data.subject, data.subject)
    followed = np.where(real & real[first], data.time - data.time[first], 0.0)
    age = next(iter(ages.values()), np.zeros(len(first)))[first]
    possible = [
        unit
        for unit in ("years", "months", "days")
        if np.quantile(followed, 0.995) / PER_YEAR[unit] < _LONGEST_STUDY
        and high / PER_YEAR[unit] < OLDEST_LIKELY
        and np.nanquantile(age + followed / PER_YEAR[unit], 0.995) < OLDEST_LIKELY
    ] or ["days"]
    shorter = [unit for unit in ("months", "weeks", "days") if PER_YEAR[unit] > PER_YEAR[possible[0]]]
    return possible[0], shorter, "in a longer unit, follow-up would be too long"


def _unit_lines(data: Survey, ages: dict[str, Floats]) -> list[str]:
    unit, others, reason = _unit(data, ages)
    if others:
        question = (
            f"What is the unit of {quoted(data.keys['time'])}? It runs to {data.time.max():g}, and is taken as {unit}."
        )
        return unsettled(question, f'unit = "{unit}"', [f'unit = "{other}"' for other in others])
    return [f'unit = "{unit}"  # {reason[0].upper()}{reason[1:]}.'] if unit != "years" else []
