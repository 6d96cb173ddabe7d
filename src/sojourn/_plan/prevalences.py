"""The states of those who are screened for a trial, by age."""

from typing import Any

import numpy as np
import pandas as pd

from sojourn._errors import InputError, warn
from sojourn._model.cycle_sections import check_sum
from sojourn._predict.population import Population
from sojourn._tables.read import read_table
from sojourn._tables.table import Wanted, find_column
from sojourn._types import Floats


def prevalences_by_age(population: Population, prevalence: Any) -> dict[float, Floats] | None:
    """By age in years. None stands for the model's own."""
    model, graph = population.model, population.graph
    if isinstance(prevalence, str) and prevalence == "model":
        if model.initial is None:
            raise InputError("The model's own prevalences need [initial], to say where its people start.")
        return None
    rows = model.prevalence if prevalence is None else _read(population, prevalence)
    table = {}
    for age, row in sorted(rows.items()):
        check_sum(row, list(rows.values()), len(row), f"The row of prevalences at {age:g}")
        table[age] = sum((share * graph.mask(state) for state, share in row.items()), np.zeros(len(graph.states)))
    if uneven := [age for age, shares in table.items() if abs(shares.sum() - 1) > 1e-9]:
        warn(f"Rescaled the prevalences at {', '.join(f'{age:g}' for age in uneven)} to sum to 1, for rounding.")
    return {age: own / own.sum() for age, own in table.items()} or None


def _read(population: Population, source: Any) -> dict[float, dict[str, float]]:
    """From a table with a column of ages, and a column for each state that occurs."""
    scale = population.scale
    table = read_table(source, Wanted([scale.age, "age", *population.model.states], all_columns=True), "prevalence")
    time = "age" if table.has("age") and not table.has(scale.age) else scale.age
    ages = table.numbers(time)
    if time == scale.column and time.casefold() != "age":
        ages = scale.ages(pd.DataFrame({time: ages}))
    header = [name for name in table.frame.columns if name]
    columns = {name: table.numbers(name) for name in header if name != find_column(time, header)}
    table.refuse(np.isnan(ages), lambda _: f'"{time}" is blank.')
    population.graph.mask(columns, "The table of prevalences")
    cells = np.array(list(columns.values())).reshape(-1, len(ages))
    table.refuse(
        ~((cells >= 0) & (cells <= 1)).all(axis=0),
        lambda row: f"prevalences must lie from 0 to 1, but are {cells[:, row]}.",
    )
    if len(set(ages)) < len(ages):
        raise InputError("The table of prevalences lists an age twice.")
    return {float(age): {name: float(values[row]) for name, values in columns.items()} for row, age in enumerate(ages)}
