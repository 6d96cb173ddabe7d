"""The interface to what a kind of model declares: its transitions, its parameters, and the rules for its tables."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from sojourn._errors import InputError
from sojourn._model.consistency import check_columns, check_hidden_states, check_tables
from sojourn._model.formula import Formula
from sojourn._model.graph import Graph
from sojourn._model.groups import Group
from sojourn._model.kinds import Extension, Part, class_of
from sojourn._model.spec import Model, graph_of


@dataclass(frozen=True, eq=False)
class Rules(ABC):
    model: Model

    has_rates: ClassVar[bool] = False  # Whether people move at any moment, at the rates of [transitions].
    lists_its_moves: ClassVar[bool] = True  # Otherwise almost every move has some chance, however slight.
    supplied_columns: ClassVar[tuple[str, ...]] = ()  # Formulas may use these, although the data lack them.
    doubts_final_states: ClassVar[bool] = True  # Whether to warn that one is only assumed to be a living state.

    def check(self) -> None:
        check_tables(self.model)
        graph = graph_of(self.model)
        check_columns(self.model, graph)
        self.check_own_tables(graph)
        check_hidden_states(self.model, graph)

    @abstractmethod
    def transitions(self) -> tuple[str, ...]:
        """Each move that can happen, as "A -> B"."""

    @abstractmethod
    def check_own_tables(self, graph: Graph) -> None: ...

    def check_values(self) -> None:
        """The model is about to be used as it stands, with no fit."""
        if not self.model.values and not self.model.constraints.fixed:
            raise InputError("The model has no [values]. Fit it first, or give it a value for each parameter.")

    def extension(self) -> Extension | None:
        """How the future depends on more than the present state, if it does."""
        return None

    def groups(self) -> list[Group]:
        """Its parameters, beyond those of the tables that `owners.groups_of` reads."""
        return []

    def given_formulas(self) -> list[Formula]:
        """Expressions that are written out, and so have no parameters."""
        return []

    def has_tables_by_age(self) -> bool:
        """Whether it depends on age other than through a formula."""
        return False

    def stated_dead(self) -> tuple[str, ...]:
        """The states that its own tables show to be death."""
        return ()

    def stated_living(self) -> tuple[str, ...]:
        return ()

    def likelihood_variant(self) -> str | None:
        """Fits of one kind can be compared only if they agree in this."""
        return None

    def methods(self, time_label: str) -> list[str]:
        """Sentences that describe a fitted model in a report. Empty ones are left out."""
        return []


def rules_of(model: Model) -> Rules:
    rules: Rules = class_of(model.kind, "rules")(model)
    return rules


def class_for(model: Model, part: Part) -> Any:
    return class_of(model.kind, part, rules_of(model).extension())


def require_rates(model: Model, what: str) -> None:
    if not rules_of(model).has_rates:
        raise InputError(f'{what} needs a continuous-time model, and this one has kind = "{model.kind}".')
