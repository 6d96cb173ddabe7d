"""The values of columns that run on with time."""

from dataclasses import replace

import numpy as np

from sojourn._data.visits import ObservationKind, Visits
from sojourn._errors import InputError, count
from sojourn._model.spec import Model, follows_from_origin, origin_of, time_scale_of
from sojourn._model.time_scale import ROUNDED_AGE
from sojourn._types import Floats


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
    change = given - given[source]
    elapsed = (time - time[source]) / scale.per_year
    later = ~np.isnan(change) & (elapsed > 0)
    telling = later & (elapsed > ROUNDED_AGE)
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
    astray = later & (change != 0) & ~copied & (np.abs(change - elapsed) > ROUNDED_AGE)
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
    if origin is None or not follows_from_origin(model) or not (visits.time[first] > origin).any():
        return visits.time[first], []
    late = visits.time[first] > origin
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
