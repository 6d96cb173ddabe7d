"""Columns that run on with time: working out their values, and noticing those that the model holds still."""

from dataclasses import replace

import numpy as np

from sojourn._data.life_tables import life_table_ages
from sojourn._data.visits import ObservationKind, Visits
from sojourn._errors import InputError, count, listing
from sojourn._model.owners import covariates_of
from sojourn._model.spec import Model, follows_from_origin, origin_of, time_scale_of
from sojourn._model.time_scale import OLDEST, PER_YEAR, names_time_on_study, words_of
from sojourn._types import Floats

_ROUNDED = 1.1  # In years. Two ages in whole years can differ by up to 1 from the time between them.
_YOUNG = 45  # A cohort that ends below this age is rarer than a time on study that does.
_PLAIN_AGE = {"age", "at", "attained", "in", "visit", "days", "weeks", "months", "years", "yrs"}


def with_advanced_columns(model: Model, visits: Visits) -> Visits:
    """Each advancing column runs on from its subject's first value. Rows before that value stay blank."""
    scale = time_scale_of(model)
    if scale.advancing and (suspected := scale.suspected_unit(visits.extent)):
        raise InputError(f"Advancing columns need the unit of time. {scale.unit_advice(suspected)}")
    for name in scale.advancing:
        visits = _advanced(model, visits, name)
    return visits


def _advanced(model: Model, visits: Visits, name: str) -> Visits:
    scale, time = time_scale_of(model), visits.time
    if visits.columns[name].dtype.kind != "f":
        raise InputError(f'"{name}" is advancing, so it must be a number of years, but it holds categories.')
    given = visits.columns[name].to_numpy()
    source = visits.first_where(~np.isnan(given))
    change, elapsed = given - given[source], (time - time[source]) / scale.per_year
    later = ~np.isnan(change) & (elapsed > 0)
    telling = later & (elapsed > _ROUNDED)
    at_baseline = later.any() and np.mean(change[telling if telling.any() else later] == 0) > 0.9
    notes: list[str] = []
    if at_baseline or not later.any():
        since, notes = _time_of_baseline(model, visits, name, repeated=bool(at_baseline))
    visits.refuse(
        at_baseline & ~visits.first & (source == np.arange(len(time))) & ~np.isnan(given),
        lambda _: (
            f'"{name}" repeats one value, which is first given here, so it is not known when it held. '
            "Write it in the subject's first row too, or give the value that each row has attained."
        ),
    )
    values = scale.advanced(given[source], time - (since if at_baseline else time[source]))

    copied = given == np.roll(given, 1)  # As in a row that ends follow-up with the values of the row before.
    astray = later & (change != 0) & ~copied & (np.abs(change - elapsed) > _ROUNDED)
    subjects, strays = (len(np.unique(visits.subject[rows])) for rows in (later, astray))
    if strays > subjects / 10:
        speed = np.median(change[astray] / elapsed[astray])
        raise InputError(
            f'"{name}" is advancing, so it should stay at its first value or rise by 1 a year, but in '
            f"{count(strays, 'subject')} it changes by about {speed:.2g}. It must be in years, and run on from the "
            f'first row; and [time] unit must be that of "{scale.column}".'
        )
    if astray.any():
        rows = count(int(astray.sum()), "row")
        notes.append(f'"{name}" is over a year from its first value plus the time since in {rows}. The sum is used.')
    columns = visits.columns.assign(**{name: np.where(np.arange(len(time)) < source, np.nan, values)})
    return replace(visits, columns=columns, notes=(*visits.notes, *notes))


def _time_of_baseline(model: Model, visits: Visits, name: str, repeated: bool) -> tuple[Floats, list[str]]:
    """(For each row, when a value that does not rise was taken; notes). The time of an event is no baseline."""
    origin, first = origin_of(model), visits.first_where(visits.first)
    if origin is None or not follows_from_origin(model) or not (late := visits.time[first] > origin).any():
        return visits.time[first], []
    by_outcome = late & (visits.exact | (visits.kind == ObservationKind.CONTINUOUS))[first]
    remedy = "give each subject a row at the origin, with the value there"
    if not by_outcome.any():
        return visits.time[first], [f'"{name}" is taken to be the value at the first row. If it is not, {remedy}.']
    if repeated and (by_outcome == late).all():
        return np.full(len(first), origin), []
    raise InputError(
        f'Subjects are followed from the origin, and "{name}" may be their value there or at their first row, which '
        f"can be an event. To settle that, {remedy}."
    )


def rising_columns(model: Model, visits: Visits) -> list[str]:
    """Covariates that keep pace with time in a model that does not say which columns advance."""
    if model.time.advancing is not None:
        return []
    first, last = np.flatnonzero(visits.first), np.flatnonzero(visits.last)
    elapsed = visits.time[last] - visits.time[first]
    found = []
    for name in covariates_of(model):
        if visits.columns[name].dtype.kind == "f":
            values = visits.columns[name].to_numpy()
            if _keeps_pace(values[last] - values[first], elapsed) and len(np.unique(values)) > 2:
                found.append(name)
    return found


def _keeps_pace(change: Floats, elapsed: Floats) -> bool:
    """Whether a column is a straight line in time, or in some unit of time rises by 1 a year but for rounding."""
    change, elapsed = change[elapsed > 0], elapsed[elapsed > 0]
    if not change.any():
        return False
    pace = change / elapsed
    if np.mean(np.abs(pace - np.median(pace)) < 0.05 * np.abs(np.median(pace))) > 0.5 and np.ptp(elapsed):
        return True
    for per_year in PER_YEAR.values():
        telling = elapsed / per_year > _ROUNDED  # Over less, a rounded age need not change at all.
        if telling.mean() > 0.25:
            rise, years = change[telling], elapsed[telling] / per_year
            near = np.abs(rise - years) < _ROUNDED + years / 5
            if 0.7 < rise.sum() / years.sum() < 1.2 and near.mean() > 0.75 and (rise > 0).mean() > 0.9:
                return True
    return False


def advancing_advice(rising: list[str]) -> str:
    line = f"advancing = [{listing(rising)}]"
    return f"To let it run on, give it in years and add {line} under [time]; to hold it on purpose, add advancing = []."


def refuse_time_on_study(model: Model, youngest: float, from_entry: bool, certain: bool = False) -> None:
    """Refuse a life table on a time that is taken as age by default, if it is `certain` to be none; or if it is not
    plainly named as age, and its values run `from_entry` or its name says that they do."""
    table, scale = model.life_table, time_scale_of(model)
    if table is None or table.age is not None or scale.age_advances or model.data.birth:
        return
    words = words_of(scale.column)
    unlike_age = not ("age" in words and words <= _PLAIN_AGE) and max(life_table_ages(table)) > 60
    if certain or (unlike_age and (from_entry or names_time_on_study(scale.column))):
        raise InputError(
            f'The life table would be read from an age of {youngest:.3g}, since "{scale.column}" is taken as age, but '
            'it looks like time on study. Put a column of ages under [time], as advancing = ["age"], or give "birth" '
            f'in [data]. If "{scale.column}" is age after all, add age = "{scale.column}" under [life_table].'
        )


def check_life_table_ages(model: Model, visits: Visits) -> None:
    """Refuse to read a life table at anything but an age."""
    table, scale = model.life_table, time_scale_of(model)
    if table is None:
        return
    ages, listed = scale.ages(visits.frame(scale)), life_table_ages(table)
    from_entry = np.median(ages[visits.first]) < 1 or ages.max() < _YOUNG
    refuse_time_on_study(model, ages.min(), bool(from_entry), visits.since_first_visit)
    need = f'"{scale.age}" as age in years' if scale.age_advances else f"time as age in {scale.unit}"
    hint = "" if scale.stated_unit or scale.age_advances else " Another unit needs [time] unit."
    visits.refuse(
        (ages < min(listed)) | (ages > max(OLDEST, *listed)),
        lambda row: f"a life table needs {need}, from {min(listed):g} years, but the age is {ages[row]:g}.{hint}",
    )
