"""The tables of a model file, each with the rules that concern it alone."""

import datetime
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from sojourn._errors import InputError
from sojourn._model.conditions import Condition
from sojourn._model.formula import parse_formula
from sojourn._model.labels import label


def _checked(text: str) -> str:
    parse_formula(text)
    return text


def _known_encoding(name: str) -> str:
    try:
        "".encode(name)
    except (LookupError, ValueError):
        raise InputError(f'"{name}" is not an encoding; "cp1252" and "shift_jis" are') from None
    return name


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _as_codes(value: Any) -> Any:
    """Numbers, words and TOML's dates, one or several."""
    codes = value if isinstance(value, list | tuple) else [value]
    return [label(code) if isinstance(code, int | float | datetime.date) else code for code in codes]


def _as_range(value: Any) -> Any:
    return (value, value) if isinstance(value, int | float) else value


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError(f"expected a number, found {label(value)}")
    return value


FormulaText: TypeAlias = Annotated[
    str, BeforeValidator(lambda value: "1" if value == 1 else value), AfterValidator(_checked)
]
Names: TypeAlias = Annotated[tuple[str, ...], BeforeValidator(_as_list)]
Number: TypeAlias = Annotated[float, BeforeValidator(_not_boolean)]
Positive: TypeAlias = Annotated[Number, Field(gt=0)]
Share: TypeAlias = Annotated[Number, Field(ge=0, le=1)]


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )


class Data(Section):
    subject: str = "id"
    time: str = "age"
    state: str = "state"
    exact: Names = ()
    continuous: bool = False
    observation: str | None = None
    known: str | None = None
    weight: str | None = None
    weight_kind: Literal["frequency", "sampling"] | None = None
    cluster: str | None = None
    strata: str | None = None
    date: str | None = None
    birth: str | None = None
    death: str | None = None
    last_alive: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    sheet: str | None = None
    layout: Literal["start-stop", "msprep", "events", "one-row", "wide"] | None = None
    events: dict[str, Annotated[Names, Field(min_length=1, max_length=3)]] = Field(default_factory=dict)
    columns: dict[str, str] = Field(default_factory=dict)  # For the roles of a layout.
    missing: dict[str, Annotated[tuple[str, ...], BeforeValidator(_as_codes)]] = Field(default_factory=dict)
    level_order: Literal["sorted", "declared"] | None = None
    stay: str | None = None  # At the first row: "new", "steady" or a column.


def role_columns(data: Data) -> list[str]:
    """The columns that [data] gives a role, apart from `date`, which may also be the time."""
    named = data.subject, data.time, data.state, data.known, data.weight, data.birth, data.death, data.last_alive
    statuses = dict.fromkeys(own.column for own in closing_events(data).values())
    return [name for name in (*named, data.observation, closing_time(data), *statuses) if name]


def closing_events(data: Data) -> dict[str, Condition]:
    """In a file of visits, the states that end follow-up, each with the status that says so."""
    return {} if data.layout else {state: Condition.of(own[-1]) for state, own in data.events.items()}


def closing_time(data: Data) -> str | None:
    """In a file of visits, the column of the time at which follow-up ends, with an event or without."""
    return None if data.layout else next((own[0] for own in data.events.values()), None)


def end_columns(data: Data) -> dict[str, str]:
    """Those that hold one later time for each subject, by their roles. An event is dated as a death is."""
    roles = {"death": data.death or closing_time(data), "last_alive": data.last_alive}
    return {role: name for role, name in roles.items() if name}


def design_columns(data: Data) -> list[str]:
    """Those that say how the sample was drawn. They may be covariates too."""
    return [name for name in (data.cluster, data.strata) if name]


class Time(Section):
    step: Positive | Literal["visit"] | None = None
    unit: Literal["days", "weeks", "months", "years"] | None = None  # Years, unless the data cast doubt on that.
    advancing: Names | None = None


class Hazards(Section):
    """A yearly death hazard that holds from each age up to the next, and from the last age on."""

    age: Annotated[tuple[Number, ...], Field(min_length=1)]
    hazard: tuple[Positive, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.age) != len(self.hazard) or list(self.age) != sorted(set(self.age)):
            raise InputError("a life table needs one hazard for each age, with ages in rising order")
        return self


class LifeTable(Section):
    file: str | Annotated[dict[str, str], Field(min_length=1)] | None = None  # Or one for each sex.
    sheet: str | None = None
    name: str | None = None
    year: int | None = None
    hazards: Annotated[dict[str, Hazards], Field(min_length=1)] | None = None  # By sex.
    sex: str | None = None
    age: str | None = None
    codes: dict[str, str] = Field(default_factory=dict)  # Value in the sex column -> sex in the table.
    shares: dict[str, Share] | None = None  # Of the sexes, whose hazards are then averaged, at every age alike.
    notes: tuple[str, ...] = ()  # On how the hazards were made, for a fit to repeat.

    @model_validator(mode="after")
    def _check(self) -> Self:
        if [self.file, self.name, self.hazards].count(None) != 2:
            raise InputError('give exactly one of "file", "name" and "hazards"')
        if self.file is None and (self.name is None) != (self.year is None):
            raise InputError('a built-in table needs both "name" and "year", and "hazards" takes neither')
        if self.shares is not None and self.sex is not None:
            raise InputError('give either "sex", the column that holds it, or the "shares" of the sexes')
        if self.shares is not None and abs(sum(self.shares.values()) - 1) > 1e-6:
            raise InputError(f'the "shares" of the sexes must sum to 1, not to {sum(self.shares.values()):g}')
        return self


class Initial(Section):
    states: Annotated[Names, Field(min_length=1)]
    at: Number | None = None
    enrolled: Annotated[Names, Field(min_length=1)] | None = None
    shares: Literal["origin", "enrolled"] = "origin"
    formula: FormulaText = "1"
    type_formula: FormulaText = "1"


class Marker(Section):
    family: str
    states: Annotated[dict[str, FormulaText], Field(min_length=1)]
    trials: Annotated[int, Field(gt=0)] | str | None = None


class Frailty(Section):
    """A normal random effect on some log-rates, which the subjects of one unit share."""

    by: Annotated[str, Field(min_length=1)] = "subject"
    transitions: Annotated[Names, Field(min_length=1)] | None = None
    selected: bool | None = None  # Whether a unit is in the data only because all its subjects could be enrolled.


class Cohort(Section):
    """How a simulated cohort is recruited and followed."""

    subjects: Annotated[int, Field(ge=1, le=10_000_000)] = 1000
    entry: Annotated[tuple[Number, Number], BeforeValidator(_as_range)] | None = None
    from_state: str | dict[str, Annotated[Number, Field(ge=0)]] | None = None
    every: Positive = 1.0
    jitter: Annotated[Number, Field(ge=0, lt=1)] = 0.2
    follow_up: Positive = 10.0
    dropout_rate: Annotated[Number, Field(ge=0)] = 0.0
    coarsen: dict[str, Share] | None = None
    missing: dict[str, Share] = Field(default_factory=dict)
    covariates: dict[str, Any] = Field(default_factory=dict)
    unit_size: Annotated[int, Field(ge=1)] | None = None  # The subjects who share each frailty.

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.entry and self.entry[0] > self.entry[1]:
            raise InputError('"entry" must run from the earliest time to the latest.')
        if self.every > self.follow_up:
            raise InputError(
                f'"every" is {self.every:g}, so no visit falls within a "follow_up" of {self.follow_up:g}.'
            )
        return self


class Ratio(Section):
    """exp(of) / exp(to) = value."""

    of: str
    to: str
    value: Positive


class Constraints(Section):
    equal: tuple[Annotated[tuple[str, ...], Field(min_length=2)], ...] = ()
    fixed: dict[str, Number] = Field(default_factory=dict)
    ratio: tuple[Ratio, ...] = ()
