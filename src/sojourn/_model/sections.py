"""The tables of a model file, each with the rules that concern it alone."""

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from sojourn._errors import InputError
from sojourn._model.formula import parse_formula
from sojourn._model.labels import label


def _checked(text: str) -> str:
    parse_formula(text)
    return text


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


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
    known: str | None = None
    weight: str | None = None


class Time(Section):
    step: Positive | Literal["visit"] | None = None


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
    file: str | None = None
    name: str | None = None
    year: int | None = None
    hazards: Annotated[dict[str, Hazards], Field(min_length=1)] | None = None  # By sex.
    sex: str | None = None
    codes: dict[str, str] = Field(default_factory=dict)  # Value in the sex column -> sex in the table.

    @model_validator(mode="after")
    def _check(self) -> Self:
        if [self.file, self.name, self.hazards].count(None) != 2:
            raise InputError('give exactly one of "file", "name" and "hazards"')
        if (self.name is None) != (self.year is None):
            raise InputError('a built-in table needs both "name" and "year"; others take neither')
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


class Ratio(Section):
    """exp(of) / exp(to) = value."""

    of: str
    to: str
    value: Positive


class Constraints(Section):
    equal: tuple[Annotated[tuple[str, ...], Field(min_length=2)], ...] = ()
    fixed: dict[str, Number] = Field(default_factory=dict)
    ratio: tuple[Ratio, ...] = ()
