"""Reading covariates: as numbers or categories, and in which order of levels."""

from typing import Any

import numpy as np
import pandas as pd

from sojourn._data.life_tables import life_table_sex, unknown_sex
from sojourn._errors import listing, suggestion
from sojourn._model.labels import find_label
from sojourn._model.owners import categorical_columns
from sojourn._model.spec import Model
from sojourn._tables.table import Covariate, Table

_ASK = 'add level_order = "declared" under [data]'


def read_covariates(model: Model, table: Table, names: list[str]) -> dict[str, Covariate]:
    """A categorical is `ordered` where its order of levels is the source's own, and was asked for."""
    categorical = categorical_columns(model)
    columns = dict[str, Covariate]()
    for name in names:
        own = labels_or_values(model, table, name)
        levels = model.levels.get(name, ())
        values = own.covariate(name, levels, name in categorical)
        if levels:
            values = _listed_levels(own, name, pd.Categorical(values), levels)
        elif isinstance(values, pd.Categorical):
            values = _in_declared_order(model, own, name, values)
        elif own is not table and model.data.level_order is None:
            table.notes.append(f'"{name}" has labels, but its numbers are used, as in R. For the labels, {_ASK}.')
        columns[name] = values
    life = model.life_table
    if life and life.sex in columns and len(life.hazards or ()) > 1:
        codes, sexes = pd.factorize(columns[life.sex])
        unknown = np.array([life_table_sex(life, value) is None for value in sexes] + [False])
        table.refuse(unknown[codes], lambda row: unknown_sex(life, sexes[codes[row]]))
    return columns


def labels_or_values(model: Model, table: Table, name: str) -> Table:
    """The table with whichever of a labelled column's two spellings the model means."""
    own = table.labelled.get(str(table.column(name).name))
    if own is None:
        return table
    if levels := model.levels.get(name):
        by_label = any(find_label(level, own.codes) for level in levels)
    else:
        by_label = own.categories or model.data.level_order == "declared"
    return table if by_label else table.with_values(name)


def _listed_levels(table: Table, name: str, values: "pd.Categorical[Any]", levels: tuple[str, ...]) -> Covariate:
    found = [find_label(value, levels) for value in values.categories]
    codes = np.array([-2 if level is None else levels.index(level) for level in found] + [-1])[values.codes]
    table.refuse(
        codes == -2,
        lambda row: f'"{name}" is "{values[row]}", which is not among its [levels]. {suggestion(values[row], levels)}',
    )
    return pd.Categorical.from_codes(codes, pd.Index(levels))


def _in_declared_order(model: Model, table: Table, name: str, values: "pd.Categorical[str]") -> Covariate:
    """The order sets the reference, and so the parameters' names, which is why it must be asked for."""
    found = list(values.categories)
    declared = filter(None, (find_label(level, found) for level in table.declared_order(name)))
    order = list(dict.fromkeys([*declared, *found]))
    if model.data.level_order == "declared" and not table.declared_order(name) and found:
        table.notes.append(
            f'The data declare no order for the levels of "{name}", so they are sorted, from "{found[0]}". '
            "[levels] can give one."
        )
    if order == found:
        return values
    if model.data.level_order == "declared":
        return values.reorder_categories(order, ordered=True)
    if model.data.level_order is None and order[0] != found[0]:
        table.notes.append(
            f'The levels of "{name}" are declared in the order {listing(order, 5)}, but are taken as sorted, from '
            f'"{found[0]}". To keep their order, {_ASK}.'
        )
    return values


def with_declared_levels(model: Model, columns: pd.DataFrame) -> Model:
    """The model with each declared order written under [levels], so that it holds for any other data too."""
    ordered = [str(name) for name, kind in columns.dtypes.items() if getattr(kind, "ordered", False)]
    levels = {str(name): tuple(columns[name].cat.remove_unused_categories().cat.categories) for name in ordered}
    return model.model_copy(update={"levels": levels | model.levels}) if levels else model
