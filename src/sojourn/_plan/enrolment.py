"""Who enters a trial: their ages, their states, and how many must be screened to find them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from sojourn._data.read import read_table
from sojourn._data.table import Wanted, find_column
from sojourn._errors import InputError, suggestion, warn
from sojourn._model.cycle_rules import check_sum
from sojourn._model.spec import states_named
from sojourn._predict.setting import FromState, Setting, start_shares
from sojourn._types import Bools, Floats

Ages: TypeAlias = str | float | Iterable[float] | Mapping[float, float]

# Those of Brookmeyer and Abdalla (2019).
NAMED_AGES = {"young": (60, 65, 70, 75), "uniform": (60, 65, 70, 75, 80, 85), "old": (70, 75, 80, 85)}


def age_shares(ages: Ages) -> tuple[str, dict[float, float]]:
    """(A label, the share of those enrolled at each age)"""
    if isinstance(ages, str):
        if ages not in NAMED_AGES:
            raise InputError(f'"{ages}" is not a known distribution of ages. {suggestion(ages, NAMED_AGES)}')
        return ages, age_shares(NAMED_AGES[ages])[1]
    listed = list(ages) if isinstance(ages, Iterable) else [ages]
    weights = list(ages.values()) if isinstance(ages, Mapping) else [1.0] * len(listed)
    if (
        not all(isinstance(x, Real) and np.isfinite(float(x)) for x in listed + weights)
        or min(weights, default=-1) < 0
        or not sum(weights)
    ):
        raise InputError(f"The ages must be numbers, each with any weight from 0 up, but are {ages!r}.")
    shares = dict.fromkeys(map(float, listed), 0.0)
    for age, weight in zip(listed, weights, strict=True):
        shares[float(age)] += weight / sum(weights)
    weighted = isinstance(ages, Mapping)
    return ", ".join(f"{age:g}: {share:.3g}" if weighted else f"{age:g}" for age, share in shares.items()), shares


@dataclass(frozen=True, eq=False)
class Enrolment:
    setting: Setting
    from_state: FromState
    endpoint: Bools
    table: dict[float, Floats] | None  # The share of each state among those who are screened, by age.

    @classmethod
    def of(cls, setting: Setting, from_state: FromState, endpoint: Bools, prevalence: Any) -> "Enrolment":
        model, graph = setting.model, setting.graph
        rows = (
            model.prevalence
            if prevalence is None
            else {}
            if isinstance(prevalence, str) and prevalence == "model"
            else _read(setting, prevalence)
        )
        if prevalence is not None and not rows and model.initial is None:
            raise InputError("The model's own prevalences need [initial], to say where its people start.")
        table = {}
        for age, row in sorted(rows.items()):
            check_sum(row, list(rows.values()), len(row), f"The row of prevalences at {age:g}")
            table[age] = sum((share * graph.mask(state) for state, share in row.items()), np.zeros(len(graph.states)))
        if uneven := [age for age, shares in table.items() if abs(shares.sum() - 1) > 1e-9]:
            warn(f"Rescaled the prevalences at {', '.join(f'{age:g}' for age in uneven)} to sum to 1, for rounding.")
        enrolment = cls(setting, from_state, endpoint, {age: own / own.sum() for age, own in table.items()} or None)
        if from_state is not None and (enrolment.eligible & endpoint).any():
            raise InputError(
                f"People cannot be enrolled in {graph.describe(enrolment.eligible & endpoint)}, which is the endpoint."
            )
        if not graph.reach[enrolment.eligible][:, endpoint].any():
            raise InputError(
                f"The endpoint {graph.describe(endpoint)} cannot be reached from {graph.describe(enrolment.eligible)}."
            )
        return enrolment

    @property
    def eligible(self) -> Bools:
        if isinstance(self.from_state, Mapping):
            return start_shares(self.setting.model, self.from_state) > 0
        return ~self.endpoint if self.from_state is None else states_named(self.setting.model, self.from_state)

    def _cross_section(self, age: float) -> Floats | None:
        """[1, states, profiles or 1, draws or 1] among those who are screened, where that is known."""
        if self.table is None:
            origin = self.setting.model.initial.at if self.setting.model.initial else np.inf
            return self.setting.initial(None, age, ~self.endpoint) if origin is None or origin <= age else None
        if not min(self.table) <= age <= max(self.table):
            return None
        shares = np.array(
            [np.interp(age, list(self.table), column) for column in zip(*self.table.values(), strict=True)]
        )
        shares = shares * ~self.endpoint
        return np.asarray(shares / shares.sum())[None, :, None, None]

    def at(self, age: float) -> tuple[Floats, float]:
        """(Where those enrolled at an age start, the share of the screened who qualify or NaN)"""
        setting, screened = self.setting, self._cross_section(age)
        fixed = isinstance(self.from_state, Mapping) or (self.from_state is not None and self.eligible.sum() == 1)
        if screened is None:
            if not fixed:
                raise InputError(
                    f"Enrolling from several states needs their shares at {age:g}. Give each state's share, "
                    "a table of prevalences that covers that age, or a model with [initial]."
                )
            return setting.initial(self.from_state, age), np.nan
        overall = setting.profiles.averaged(
            np.broadcast_to(screened, (*screened.shape[:2], len(setting.profiles.frame), screened.shape[3]))
        )
        if isinstance(self.from_state, Mapping):  # The scarcest state, for its quota, decides.
            quota = start_shares(setting.model, self.from_state)
            return setting.initial(self.from_state, age), float((overall[0, quota > 0, 0, 0] / quota[quota > 0]).min())
        qualify = overall[:, self.eligible].sum(axis=1, keepdims=True)
        if fixed:
            return setting.initial(self.from_state, age), float(qualify.flat[0]) or np.nan
        if not qualify.flat[0]:
            raise InputError(f"At {age:g}, nobody who is screened is in {setting.graph.describe(self.eligible)}.")
        return screened * self.eligible[:, None, None] / qualify, float(qualify.flat[0])


def _read(setting: Setting, source: Any) -> dict[float, dict[str, float]]:
    """From a table with the time column, and a column for each state that occurs."""
    time = setting.model.data.time
    table = read_table(source, Wanted([time, *setting.model.states], all_columns=True), "prevalence")
    ages = table.numbers(time)
    header = [name for name in table.frame.columns if name]
    columns = {name: table.numbers(name) for name in header if name != find_column(time, header)}
    table.refuse(np.isnan(ages), lambda _: f'"{time}" is blank.')
    setting.graph.mask(columns, "The table of prevalences")
    cells = np.array(list(columns.values())).reshape(-1, len(ages))
    table.refuse(
        ~((cells >= 0) & (cells <= 1)).all(axis=0),
        lambda row: f"prevalences must lie from 0 to 1, but are {cells[:, row]}.",
    )
    if len(set(ages)) < len(ages):
        raise InputError("The table of prevalences lists an age twice.")
    return {float(age): {name: float(values[row]) for name, values in columns.items()} for row, age in enumerate(ages)}
