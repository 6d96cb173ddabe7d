"""The tables of models that move in cycles: published probabilities, and ordered probits."""

from decimal import Decimal
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sojourn._errors import InputError
from sojourn._model.formula import parse_arithmetic
from sojourn._model.sections import FormulaText, Names, Number, Positive, Section, Share


def _checked(text: str) -> str:
    parse_arithmetic(text)
    return text


class Piece(Section):
    """An expression that holds up to and including a time; the last piece has no end."""

    formula: Annotated[str, AfterValidator(_checked)]
    until: Number | None = None


def _as_pieces(value: Any) -> Any:
    if isinstance(value, int | float) and not 0 <= value <= 1:
        raise InputError(f"a probability must lie from 0 to 1, but this is {value:g}")
    return [{"formula": value}] if isinstance(value, str | int | float) else value


def _in_order(pieces: tuple[Piece, ...]) -> tuple[Piece, ...]:
    ends = [piece.until for piece in pieces[:-1] if piece.until is not None]
    if len(ends) < len(pieces) - 1 or pieces[-1].until is not None or ends != sorted(set(ends)):
        raise InputError('every piece but the last needs an "until", in rising order')
    return pieces


Piecewise: TypeAlias = Annotated[
    tuple[Piece, ...], Field(min_length=1), BeforeValidator(_as_pieces), AfterValidator(_in_order)
]
Row: TypeAlias = dict[str, Share]


class Discrete(Section):
    period: Positive = 1.0  # The time that the given probabilities are for.
    conversion: Literal["rate", "divide"] = "rate"
    interpolation: Literal["probit", "linear", "step"] = "linear"
    above_one: Literal["error", "rescale"] = "error"  # Where the probabilities of leaving a state sum above 1.
    after_effect: Literal["stay", "rescale"] = "stay"


class Mortality(Section):
    state: str
    factors: dict[str, Annotated[Number, Field(ge=0)]] = Field(default_factory=dict)
    factors_on: Literal["probability", "hazard"] = "probability"


class Ordered(Section):
    states: Annotated[Names, Field(min_length=2)]
    formula: FormulaText
    stages: tuple[Names, ...] = ()  # A recorded move to an earlier stage counts as staying.
    method: Literal["joint", "separate"] = "joint"


class Exit(Section):
    formula: FormulaText
    sources: Annotated[Names, Field(min_length=1)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, value: Any) -> Any:
        if isinstance(value, dict):
            return {"sources" if key == "from" else key: own for key, own in value.items()}
        return value if isinstance(value, cls) else {"formula": value}


class SideOutcome(Section):
    """Something that is no state, such as living in an institution: a probit of a column, or given probabilities."""

    formula: FormulaText | None = None
    probabilities: dict[str, Piecewise] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.formula is None) == (self.probabilities is None):
            raise InputError('give either a "formula" to fit, or "probabilities" by state')
        return self


def rounding_allowance(rows: list[dict[str, float]], size: int) -> float:
    """How far from 1 a row of `size` cells may sum, if it is rounded to as many places as any of these cells."""
    places = max(-int(Decimal(repr(cell)).as_tuple().exponent) for row in rows for cell in [0.01, *row.values()])
    return float(max(size * 0.5 * 10.0**-places, 1e-6))


def check_sum(row: dict[str, float], table: list[dict[str, float]], size: int, what: str) -> None:
    if abs(sum(row.values()) - 1) > rounding_allowance(table, size):
        raise InputError(f"{what} sums to {sum(row.values()):.6g}, which is further from 1 than rounding explains.")
