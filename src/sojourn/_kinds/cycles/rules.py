"""What every model that moves in cycles declares."""

from abc import abstractmethod
from typing import cast

from sojourn._errors import InputError
from sojourn._model.cycle_sections import Piece
from sojourn._model.formula import Formula, parse_arithmetic
from sojourn._model.graph import Graph, split_pair
from sojourn._model.rules import Rules, rules_of
from sojourn._model.spec import Model

_DEATH_NAMES = ("dead", "death", "died", "deceased")


class CycleRules(Rules):
    doubts_final_states = False

    @property
    @abstractmethod
    def default_cycle(self) -> float: ...

    @abstractmethod
    def moves(self) -> list[str]:
        """The moves that one cycle can make, as "A -> B", in any order."""

    def transitions(self) -> tuple[str, ...]:
        moves = self.moves()
        if not moves:
            raise InputError("The model has no transitions.")
        return tuple(sorted(moves, key=lambda move: split_pair(move, "->", self.model.states, "the model")))

    def check_own_tables(self, graph: Graph) -> None:
        if self.model.time.step == "visit":
            raise InputError("In this kind of model, the [time] step is the length of a cycle, and must be a number.")
        for name, side in self.model.side_outcomes.items():
            graph.mask(side.probabilities or (), f"[side_outcomes.{name}]")
            if name in self.model.states:
                raise InputError(f'The side outcome "{name}" has the name of a state.')

    def written_probabilities(self) -> list[tuple[Piece, ...]]:
        sides = self.model.side_outcomes.values()
        return [pieces for side in sides for pieces in (side.probabilities or {}).values()]

    def given_formulas(self) -> list[Formula]:
        return [parse_arithmetic(piece.formula) for pieces in self.written_probabilities() for piece in pieces]

    def has_tables_by_age(self) -> bool:
        return any(len(pieces) > 1 for pieces in self.written_probabilities())

    def stated_dead(self) -> tuple[str, ...]:
        if self.model.dead is not None:
            return self.model.dead
        return tuple(state for state in self.model.states if state.casefold() in _DEATH_NAMES)


def cycle_of(model: Model) -> float:
    """The length of a cycle."""
    if isinstance(model.time.step, float):
        return model.time.step
    return cast(CycleRules, rules_of(model)).default_cycle
