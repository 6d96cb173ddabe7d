"""The covariate values that a prediction is for."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from sojourn._data.covariates import labels_or_values
from sojourn._data.opening import read_people
from sojourn._data.spells import people_in
from sojourn._errors import InputError, count, listing, suggestion, warn
from sojourn._likelihood.structure import Structure
from sojourn._model.evaluate import known_level
from sojourn._model.labels import label
from sojourn._model.owners import covariates_of
from sojourn._model.spec import Model
from sojourn._model.time_scale import words_of
from sojourn._tables.dates import holds_dates, read_dates
from sojourn._tables.read import DataSource
from sojourn._tables.table import Table, find_column
from sojourn._types import Floats

_WEIGHT_WORDS = {"count", "freq", "frequency", "weight", "weights", "wgt", "wt"}


@dataclass(frozen=True, eq=False)
class Profiles:
    frame: pd.DataFrame  # One row for each profile.
    weight: Floats | None = None  # If given, the profiles are averaged with these, which sum to 1.

    @property
    def labels(self) -> pd.DataFrame:
        """One row for each set of results."""
        if self.weight is not None or len(self.frame) == 1:
            return pd.DataFrame(index=range(1))
        return self.frame.astype(dict.fromkeys(self.frame.select_dtypes("category"), str))

    def averaged(self, values: Floats) -> Floats:
        """Values [..., profiles, draws], or their weighted mean with the same axes."""
        return values if self.weight is None else self.weight[None] @ values

    def at(self, column: str, time: float) -> Self:
        """With the time at which the values hold."""
        return replace(self, frame=self.frame.assign(**{column: time}))

    def require(self, names: list[str]) -> None:
        if missing := [name for name in names if name not in self.frame]:
            raise InputError(
                f"No value is set for {listing(missing)}, which the prediction depends on. "
                f"Give one in the profile (on the command line, --set {missing[0]}=VALUE)."
            )

    @classmethod
    def encoded(cls, structure: Structure, raw: Self) -> Self:
        """Profiles with numbers and levels as the fit had them; equal ones are merged for an average."""
        table = Table(raw.frame, "the profiles")
        columns = dict[str, Any]()
        for name in raw.frame:
            levels = structure.encoding.levels.get(str(name))
            if levels is not None:
                known = [known_level(str(name), value, levels) for value in raw.frame[name].unique()]
                columns[str(name)] = pd.Categorical(np.array(known)[pd.factorize(raw.frame[name])[0]], levels)
            elif _is_text(structure, raw.frame, str(name)):
                columns[str(name)] = pd.Categorical(raw.frame[name].map(label))
            else:
                columns[str(name)] = table.numbers(str(name))
        frame = pd.DataFrame(columns, index=range(len(raw.frame)))
        if raw.weight is None or not columns:
            return cls(frame if raw.weight is None else frame[:1])
        number = frame.groupby(list(columns), observed=True, sort=False).ngroup().to_numpy()
        return cls(frame.drop_duplicates().reset_index(drop=True), np.bincount(number, raw.weight) / raw.weight.sum())


def _is_text(structure: Structure, frame: pd.DataFrame, name: str) -> bool:
    """Only the life table's sex can be text without having levels."""
    life = structure.model.life_table
    return life is not None and life.sex == name and pd.to_numeric(frame[name], errors="coerce").hasnans


def _warn_of_unused_columns(model: Model, source: Table, average: bool) -> None:
    """Name the columns that a reader would take to be applied: a time for each person, and weights."""
    data = model.data
    header = [name for name in source.header or source.frame.columns if name]
    unused = [name for name in header if not find_column(name, covariates_of(model))]
    is_visits = average and source.has(data.subject) and source.column(data.subject).duplicated().any()
    time = find_column(data.time, unused)
    if time and not is_visits:
        warn(
            f'"{time}" in {source.name} is not used: it is the time, and everyone starts at the same one. '
            "For people of different ages, make age an advancing column under [time]."
        )
    weights = [name for name in unused if words_of(name) & _WEIGHT_WORDS or name.casefold() in ("w", "n")]
    if not average or (data.weight and source.has(data.weight)):
        return
    if weights:
        applied = f'"{data.weight}"' if data.weight else 'the column that [data] names as "weight"'
        warn(f"{listing(weights)} in {source.name} is not used, so everyone counts alike. Only {applied} is a weight.")


def read_profiles(
    model: Model, profile: Mapping[str, Any] | None, table: DataSource | None, average: bool, more: Iterable[str] = ()
) -> Profiles:
    """Profiles as the user wrote them. The values in `profile` take the place of the table's.

    Beside the covariates, any `more` columns are read.
    """
    known = list(dict.fromkeys([*covariates_of(model), *more]))
    profile = dict(profile or {})
    for name, value in profile.items():
        if name == model.data.time:
            raise InputError(f'"{name}" is the time, which advances in a prediction. Give it as the start or the end.')
        if name not in known:
            raise InputError(f'"{name}" is not a covariate of the model. {suggestion(name, known)}')
        if not np.isscalar(value) or label(value).casefold() in ("", "nan"):
            raise InputError(f'"{name}" needs one value, not {value!r}. For several, give a frame of profiles.')
        if label(value) in model.data.missing.get(name, ()):
            raise InputError(f'"{name}" is set to {label(value)}, which [data] declares to mean missing.')
    if table is None:
        return Profiles(pd.DataFrame({name: [value] for name, value in profile.items()}, index=range(1)))
    source = read_people(model, table, "cohort" if average else "profiles")
    header = set(source.frame.columns)
    columns = dict[str, Any]()
    for name in known:
        if name not in profile and find_column(name, header):
            codes, found = labels_or_values(model, source, name).labels(name, model.levels.get(name, ()))
            columns[name] = pd.Categorical.from_codes(codes, pd.Index(found))
    _warn_of_unused_columns(model, source, average)
    frame = pd.DataFrame(columns, index=range(len(source.frame)))
    if not average:
        for name in columns:
            source.refuse(frame[name].isna(), lambda _, name=name: f'"{name}" is blank.')  # type: ignore[misc]
        return Profiles(frame.assign(**profile))
    weighted = model.data.weight and find_column(model.data.weight, header)
    frame["\0weight"] = source.numbers(weighted) if weighted else 1.0
    if find_column(model.data.subject, header):  # A file of visits: each subject counts once, as at the start.
        frame["\0subject"] = people_in(source, model.data.subject)[0]
        time = model.data.date or model.data.time
        if source.has(time):
            when = (
                read_dates(source, [time], model.data.date_order)[0]
                if holds_dates(source, time)
                else source.numbers(time)
            )
            frame = frame.iloc[np.argsort(when, kind="stable")]
        frame = frame.groupby("\0subject").first()
    whole = frame.dropna()
    if (whole["\0weight"] < 0).any() or not whole["\0weight"].sum() > 0:
        raise InputError("The cohort needs a member with every covariate and a weight above 0, and no negative weight.")
    if len(whole) < len(frame):
        warn(f"Left {count(len(frame) - len(whole), 'member')} of the cohort out of the average, for a missing value.")
    return Profiles(
        whole.drop(columns="\0weight").assign(**profile).reset_index(drop=True), whole["\0weight"].to_numpy()
    )
