"""The model: everything that the user declares, in a file or in Python."""

from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from sojourn._errors import InputError, listing, suggestion
from sojourn._model.cycle_sections import Discrete, Exit, Mortality, Ordered, Piecewise, Row, SideOutcome
from sojourn._model.graph import Graph, split_pair
from sojourn._model.kinds import KindName, class_of
from sojourn._model.labels import find_label, label
from sojourn._model.priors import Prior
from sojourn._model.sections import (
    Cohort,
    Constraints,
    Data,
    FormulaText,
    Frailty,
    Initial,
    LifeTable,
    Marker,
    Names,
    Number,
    Section,
    Time,
)
from sojourn._model.time_scale import TimeScale
from sojourn._model.validation import plain_errors
from sojourn._model.words import Words, flat_labels
from sojourn._types import Bools, one_or_several

MOST_STATES = 200


class Model(Section):
    """A multi-state model. The keywords are the keys and tables of the model file.

    >>> Model(states=["well", "ill", "dead"], data={"exact": ["dead"]},
    ...       transitions={"well -> ill": "age + sex", "well -> dead": "age", "ill -> dead": "1"})
    """

    kind: KindName = "continuous-time"
    description: str = ""
    states: Annotated[tuple[str, ...], Field(min_length=2, max_length=MOST_STATES)]
    dead: Names | None = None
    data: Data = Field(default_factory=Data)
    codes: dict[str, dict[str, Annotated[Names, Field(min_length=1)]]] = Field(default_factory=dict)
    levels: dict[str, Annotated[tuple[str, ...], Field(min_length=1)]] = Field(default_factory=dict)
    transitions: dict[str, FormulaText] = Field(default_factory=dict)
    time: Time = Field(default_factory=Time)
    life_table: LifeTable | None = None
    initial: Initial | None = None
    types: dict[str, Annotated[Names, Field(min_length=1)]] = Field(default_factory=dict)
    misclassification: dict[str, FormulaText] = Field(default_factory=dict)
    markers: dict[str, Marker] = Field(default_factory=dict)
    frailty: Frailty | None = None
    constraints: Constraints = Field(default_factory=Constraints)
    values: dict[str, Number] = Field(default_factory=dict)
    priors: dict[str, Prior] = Field(default_factory=dict)
    cohort: Cohort = Field(default_factory=Cohort)
    prevalence: dict[Number, Row] = Field(default_factory=dict)
    discrete: Discrete = Field(default_factory=Discrete)
    matrices: dict[Number, dict[str, Row]] = Field(default_factory=dict)
    probabilities: dict[str, Piecewise] = Field(default_factory=dict)
    mortality: Mortality | None = None
    ordered: Ordered | None = None
    exits: dict[str, Exit] = Field(default_factory=dict)
    side_outcomes: dict[str, SideOutcome] = Field(default_factory=dict)
    labels: Annotated[dict[str, str], BeforeValidator(flat_labels)] = Field(default_factory=dict)

    def __init__(self, /, **keys: Any) -> None:
        with plain_errors(Model, "The model"):
            super().__init__(**keys)

    def replace(self, **keys: Any) -> Self:
        """A model like this one, with the given keys and tables in place of its own."""
        return type(self)(**self.model_dump(exclude_defaults=True) | keys)

    def __repr__(self) -> str:
        keys = self.model_dump(mode="json", exclude_defaults=True)
        return f"Model({', '.join(f'{key}={value!r}' for key, value in keys.items())})"

    __str__ = __repr__

    @field_validator("states")
    @classmethod
    def _check_states(cls, states: tuple[str, ...]) -> tuple[str, ...]:
        if twice := [name for name, times in Counter(map(label, states)).items() if times > 1]:
            raise InputError(f"{listing(twice)} is listed twice")
        if odd := [name for name in states if not name or name != name.strip() or "->" in name]:
            raise InputError(f'{listing(odd)} is empty, has spaces around it, or holds "->"')
        return states

    @field_validator("levels")
    @classmethod
    def _spell_levels(cls, levels: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        return {column: tuple(dict.fromkeys(map(label, names))) for column, names in levels.items()}

    @model_validator(mode="after")
    def _check(self) -> Self:
        class_of(self.kind, "rules")(self).check()
        words_of_model(self).require_distinct(graph_of(self).transitions)
        return self


def words_of_model(model: Model) -> Words:
    return Words.of(model.labels, model.states)


def origin_of(model: Model) -> float | None:
    """The time at which [initial] holds, unless that is each subject's first row."""
    return model.initial.at if model.initial else None


def follows_from_origin(model: Model) -> bool:
    """Whether subjects are under observation from the origin, rather than enrolled at their first row."""
    return model.initial is not None and model.initial.at is not None and model.initial.enrolled is None


def enrollable_states(model: Model) -> Bools:
    """The states that a first row can be in."""
    return graph_of(model).mask((model.initial and model.initial.enrolled) or model.states)


def origin_is_a_row(model: Model) -> bool:
    """Continuous observation from the origin sees each subject there, whether or not the data have that row."""
    return model.data.continuous and follows_from_origin(model)


def frailty_column(model: Model) -> str | None:
    """The column that says which subjects share a frailty, if any do."""
    by = model.frailty.by if model.frailty else None
    return None if by in ("subject", model.data.subject) else by


def time_scale_of(model: Model) -> TimeScale:
    return TimeScale.of(model.data, model.time, model.life_table)


def states_named(model: Model, names: str | Iterable[str]) -> Bools:
    """The states that some names stand for together. A name is a state, a code of the state column, or a type."""
    sets = {**model.types, **model.codes.get(model.data.state, {}), **{state: (state,) for state in model.states}}
    mask = np.zeros(len(model.states), dtype=bool)
    for name in one_or_several(names):
        found = name if name in sets else find_label(name, sets)
        if found is None:
            raise InputError(f'"{name}" is not a state of the model. {suggestion(name, sets)}')
        mask |= graph_of(model).mask(sets[found])
    if not mask.any():
        raise InputError("A set of states cannot be empty.")
    return mask


def graph_of(model: Model) -> Graph:
    return _graph(model.states, class_of(model.kind, "rules")(model).transitions())


@lru_cache(maxsize=64)
def _graph(states: tuple[str, ...], transitions: tuple[str, ...]) -> Graph:
    pairs = [split_pair(key, "->", states, "[transitions]") for key in transitions]
    graph = Graph(states, np.array([pair[0] for pair in pairs]), np.array([pair[1] for pair in pairs]))
    if twice := [name for name, times in Counter(graph.transitions).items() if times > 1]:
        raise InputError(f"The model lists the transition {listing(twice)} twice.")
    return graph
