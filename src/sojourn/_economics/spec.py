"""An economic analysis: everything that the user declares, once its distributions have been taken out."""

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from sojourn._errors import InputError, suggestion
from sojourn._model.sections import Names, Positive, Section
from sojourn._predict import effects

BASE_CASE = "base case"


def _as_value(value: Any) -> Any:
    if isinstance(value, dict):
        raise InputError('a table in place of a number needs a "distribution", or "value", "low" and "high"')
    if isinstance(value, bool) or not (isinstance(value, str) or hasattr(value, "__float__")):
        raise InputError(f"expected a number, a distribution or the name of an input, found {repr(value)[:60]}")
    return value if isinstance(value, str) else float(value)


def _as_threshold(value: Any) -> Any:
    if isinstance(value, str):
        raise InputError("it must be one number. The acceptability curve shows what others would give")
    return value


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _as_effects(value: Any) -> Any:
    """A projection's forms are taken too: an `Effect`, and a table from transitions to multipliers."""
    if isinstance(value, dict) and all("->" in str(key) for key in value):
        return [{"transitions": key, "multiplier": own} for key, own in value.items()]
    return [_keys_of(own) if isinstance(own, effects.Effect) else own for own in _as_list(value)]


def _keys_of(effect: effects.Effect) -> dict[str, Any]:
    return {key: own for key, own in vars(effect).items() if own is not None}


Value: TypeAlias = Annotated[float | str, PlainValidator(_as_value)]  # A number, or arithmetic on inputs.
ByYear: TypeAlias = Annotated[tuple[Value, ...], Field(min_length=1), BeforeValidator(_as_list)]  # The last holds on.
ByState: TypeAlias = dict[str, Value]
Costs: TypeAlias = dict[str, Any]  # By state; or by category, and then by state.


class Effect(Section):
    transitions: Annotated[Names, Field(min_length=1)]
    multiplier: Value | None = None
    hazard_ratio: Value | None = None
    delay: Value = 0.0
    duration: Value | None = None
    half_life: Value | None = None
    waning: Value | None = None
    waning_from: Value | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.multiplier is not None and self.hazard_ratio is not None:
            raise InputError('give either a "multiplier" or a "hazard_ratio"')
        if self.multiplier is None and self.hazard_ratio is None and not self.delay:
            raise InputError('an effect needs a "multiplier", a "hazard_ratio" or a "delay"')
        if self.half_life is not None and self.waning is not None:
            raise InputError('give either a "half_life" or a yearly "waning"')
        if self.waning_from is not None and self.half_life is None and self.waning is None:
            raise InputError('"waning_from" needs a "half_life" or a "waning"')
        return self


class TreatmentEffect(Effect):
    when: Literal["on", "stopped", "always"] = "on"


class Stopping(Section):
    rate: ByYear | None = None
    probability: ByYear | None = None
    states: Names = ()
    settings: Names = ()
    after: Value | None = None
    washout_rate: Value | None = None  # At which those who have stopped lose the effects that they kept.

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rate is not None and self.probability is not None:
            raise InputError('give either a yearly "rate" or a yearly "probability"')
        return self


class Strategy(Section):
    effects: Annotated[tuple[TreatmentEffect, ...], BeforeValidator(_as_effects)] = ()
    price: Value | None = None
    other_cost: ByYear | None = None
    disutility: ByYear | None = None
    one_off_cost: Value = 0.0
    one_off_harm: Value = 0.0
    stopping: Stopping = Field(default_factory=Stopping)

    @property
    def treats(self) -> bool:
        return bool(self.effects or self.price is not None or self.other_cost or self.disutility)

    @property
    def has_lasting_effects(self) -> bool:
        return any(effect.when != "on" for effect in self.effects)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.stopping.washout_rate is not None and not self.has_lasting_effects:
            raise InputError('a "washout_rate" is for effects that outlast the treatment, with when = "always"')
        if self.stopping.model_fields_set and not self.treats:
            raise InputError('there is nothing to stop: give the strategy a "price" or some "effects"')
        return self


class Setting(Section):
    share: Any = None  # Of those who start here: one for all, or by state.
    probabilities: dict[str, ByState] = Field(default_factory=dict)  # Yearly, of moving to each other setting.
    rates: dict[str, ByState] = Field(default_factory=dict)
    effects: Annotated[tuple[Effect, ...], BeforeValidator(_as_effects)] = ()
    costs: Costs = Field(default_factory=dict)
    utilities: ByState | None = None
    carer_utilities: ByState | None = None


class Discount(Section):
    costs: Value
    health: Value
    timing: Literal["exact", "start", "middle", "end"] = "exact"

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, value: Any) -> Any:
        return value if isinstance(value, dict) else {"costs": value, "health": value}


class Analysis(Section):
    description: str = ""
    model: Any
    life_table: Any = None
    years: Value
    start: Value | None = None
    from_state: Any = None
    profile: dict[str, Any] = Field(default_factory=dict)
    cohort: Any = None
    stay: Any = None
    threshold: Annotated[Positive, BeforeValidator(_as_threshold)]
    currency: str = ""
    discount: Discount
    count_at: Literal["start", "middle", "end"] = "middle"
    inputs: dict[str, Any] = Field(default_factory=dict)
    costs: Costs
    utilities: ByState
    carer_utilities: ByState | None = None
    settings: dict[str, Setting] = Field(default_factory=dict)
    strategies: dict[str, Strategy]
    scenarios: dict[str, dict[str, Any]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.strategies) < 2:
            raise InputError("An analysis compares two [strategies] or more. An empty table is that of no treatment.")
        if BASE_CASE in self.scenarios:
            raise InputError(f'A scenario cannot be called "{BASE_CASE}", which is the analysis as it stands.')
        named = [(f'The stopping of "{name}"', own.stopping.settings) for name, own in self.strategies.items()]
        named += [(f'The setting "{name}"', (*own.probabilities, *own.rates)) for name, own in self.settings.items()]
        for where, names in named:
            for name in names:
                if name not in self.settings:
                    raise InputError(f'{where} names "{name}", which is no setting. {suggestion(name, self.settings)}')
        for name, setting in self.settings.items():
            if name in (*setting.probabilities, *setting.rates):
                raise InputError(f'The setting "{name}" has a move to itself. A move is listed under where it is from.')
            if setting.probabilities and setting.rates:
                raise InputError(
                    f'Give the moves from the setting "{name}" as "probabilities" or as "rates", not both.'
                )
        return self
