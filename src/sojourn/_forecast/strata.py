"""From a population's strata to a model's covariates."""

from collections.abc import Mapping

from sojourn._data.life_table_files import sex_named
from sojourn._errors import InputError, listing
from sojourn._forecast.census import SEX, Census
from sojourn._model.labels import find_label
from sojourn._model.owners import covariates_of
from sojourn._model.spec import Model

SEX_COLUMNS = ("sex", "gender", "male", "female")


def sex_columns(model: Model) -> list[str]:
    in_table = model.life_table and model.life_table.sex
    return [name for name in covariates_of(model) if name == in_table or name.casefold() in SEX_COLUMNS]


def sources(model: Model, census: Census) -> dict[str, str]:
    """For each covariate that the population gives, its column there."""
    by_sex = dict.fromkeys(sex_columns(model), SEX) if SEX in census.strata else {}
    return by_sex | {name: name for name in covariates_of(model) if name in census.strata}


def as_in_model(model: Model, levels: Mapping[str, list[str]], name: str, value: str) -> str:
    """The model's own spelling of a sex. Any other value stays as it is."""
    sex, table = sex_named(value), model.life_table
    if sex is None or name not in sex_columns(model) or find_label(value, levels.get(name, ())):
        return value
    meanings = {level: level for level in levels.get(name, ())}
    if table and table.sex == name:
        meanings = (meanings or {own: own for own in table.hazards or ()}) if not table.codes else table.codes
    elif sex_named(name) and not any(map(sex_named, meanings)):
        yes, no = ("True", "False") if "True" in meanings else ("1", "0")
        return yes if sex_named(name) == sex else no
    spelled = [level for level, meaning in meanings.items() if sex_named(meaning) == sex]
    if len(spelled) == 1:
        return spelled[0]
    if any(map(sex_named, meanings.values())) or (table and table.sex == name):
        return value
    known = f"has {listing(meanings)}" if meanings else "is a number"
    raise InputError(
        f'The population has the sex "{value}", but the model\'s "{name}" {known}. Write the model\'s own values in '
        f'the population\'s column "{name}".'
    )
