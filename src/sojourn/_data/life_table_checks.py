"""Refusing to read a life table at a time that is no age."""

import numpy as np

from sojourn._data.life_tables import life_table_ages
from sojourn._data.visits import Visits
from sojourn._errors import InputError
from sojourn._model.spec import Model, time_scale_of
from sojourn._model.time_scale import OLDEST, names_time_on_study, words_of

_YOUNG = 45  # A cohort that ends below this age is rarer than a time on study that does.
_PLAIN_AGE = {"age", "at", "attained", "in", "visit", "days", "weeks", "months", "years", "yrs"}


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
    ages = scale.ages(visits.frame(scale))
    listed = life_table_ages(table)
    from_entry = np.median(ages[visits.first]) < 1 or ages.max() < _YOUNG
    refuse_time_on_study(model, ages.min(), bool(from_entry), visits.since_first_visit)
    need = f'"{scale.age}" as age in years' if scale.age_advances else f"time as age in {scale.unit}"
    hint = "" if scale.stated_unit or scale.age_advances else " Another unit needs [time] unit."
    visits.refuse(
        (ages < min(listed)) | (ages > max(OLDEST, *listed)),
        lambda row: f"a life table needs {need}, from {min(listed):g} years, but the age is {ages[row]:g}.{hint}",
    )
