"""What a trial's designer chooses, and which choices cannot go together. All times are in years."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Self

import numpy as np

from sojourn._errors import InputError, suggestion, whole_number
from sojourn._predict.effects import Arm

TESTS = ("proportions", "logrank")
COSTS = ("screening", "enrolment", "visit")
USUAL_POWER = 0.8
_MOST_RATE, _MOST_CONFIRMATIONS, _MOST_TRIALS = 12.0, 20, 1_000_000


def named(option: str) -> str:
    """For a message, as it is spelled in Python and in the command."""
    return f'"{option}" (--{option.replace("_", "-")})'


def between(name: str, value: object, low: float, high: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        limits = f"between {low:g} and {high:g}" if high < np.inf else f"above {low:g}"
        shown = named(name) if "_" in name else f'"{name}"'
        raise InputError(f"{shown} must be a number {limits}, but is {value!r}.")


@dataclass(frozen=True)
class Designs:
    """A trial for each combination."""

    arms: list[Arm]
    years: list[float]
    ages: list[tuple[str, dict[float, float]]]

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.arms), len(self.years), len(self.ages)


@dataclass(frozen=True)
class Schedule:
    """With no visits, the endpoint is seen when it happens."""

    every: float | None = None
    confirm: int = 1

    def __post_init__(self) -> None:
        whole_number("confirm", self.confirm, 1, _MOST_CONFIRMATIONS)
        if self.every is not None:
            between("visits_every", self.every, 0, np.inf)
        elif self.confirm > 1:
            raise InputError(f"{named('confirm')} counts successive visits, so it needs {named('visits_every')}.")

    @classmethod
    def each_of(cls, gaps: list[float | None], confirm: int) -> list[Self]:
        """Beside others, one may have no visits, and so nothing to confirm."""
        has_visits = any(gap is not None for gap in gaps)
        return [cls(gap, 1 if gap is None and has_visits else confirm) for gap in gaps]


@dataclass(frozen=True)
class Conduct:
    """How a trial is run and analysed."""

    test: str = "proportions"
    alpha: float = 0.05  # Two-sided.
    ratio: float = 1.0  # Treated for each control.
    dropout: float = 0.0  # The share of those enrolled whose outcome is never known.
    dropout_rate: float = 0.0
    stopping_rate: float = 0.0
    accrual: float = 0.0
    screening_rate: float | None = None
    effect_sd: float = 0.0

    def __post_init__(self) -> None:
        if self.test not in TESTS:
            raise InputError(f"{named('test')} cannot be {self.test!r}. {suggestion(self.test, TESTS)}")
        between("alpha", self.alpha, 0, 1)
        between("ratio", self.ratio, 0, np.inf)
        highest = {"dropout": 1, "dropout_rate": _MOST_RATE, "stopping_rate": _MOST_RATE, "effect_sd": 1}
        for name, high in (highest | {"accrual": np.inf}).items():
            if getattr(self, name) != 0:
                between(name, getattr(self, name), 0, high)
        if self.screening_rate is not None:
            between("screening_rate", self.screening_rate, 0, np.inf)
        if self.dropout and self.dropout_rate:
            raise InputError(f"Give {named('dropout')}, a share, or {named('dropout_rate')}, a yearly rate: not both.")
        if self.accrual and self.screening_rate:
            raise InputError(
                f"{named('screening_rate')} decides how long accrual takes, so leave out {named('accrual')}."
            )

    @property
    def is_log_rank(self) -> bool:
        return self.test == "logrank"


@dataclass(frozen=True)
class Request:
    """What is asked of each design: its size at a `power`, or its power at a `size` of the control arm."""

    power: float = USUAL_POWER
    size: int | None = None
    events: int | None = None  # The date by which so many come.
    costs: Mapping[str, float] = field(default_factory=dict)
    simulate: int = 0

    def check(self, conduct: Conduct, schedules: list[Schedule]) -> None:
        between("power", self.power, conduct.alpha, 1)
        whole_number("simulate", self.simulate, 0, _MOST_TRIALS)
        if self.size is not None:
            whole_number("n_per_arm", self.size, 1, 10**12)
        if self.events is not None:
            whole_number("events", self.events, 1)
            if not conduct.is_log_rank:
                raise InputError(
                    f'{named("events")} is for a trial that counts events over time: set {named("test")} to "logrank".'
                )
        if not isinstance(self.costs, Mapping):
            raise InputError(f'"costs" must map "screening", "enrolment" and "visit" to prices, but is {self.costs!r}.')
        for name, price in self.costs.items():
            if name not in COSTS:
                raise InputError(f'"{name}" is not among the "costs" (--cost) of a trial. {suggestion(name, COSTS)}')
            if isinstance(price, bool) or not isinstance(price, Real) or not 0 <= float(price) < 1e100:
                raise InputError(f'The cost of "{name}" must be a number from 0 up, but is {price!r}.')
        if self.costs.get("visit") and any(own.every is None for own in schedules):
            raise InputError(f'The cost of a "visit" needs a schedule of them: give {named("visits_every")}.')
