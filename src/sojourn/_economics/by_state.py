"""Tables that give a number for each state."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sojourn._economics.samples import Samples
from sojourn._errors import InputError, suggestion
from sojourn._model.death import dead_states
from sojourn._model.spec import Model, graph_of, states_named
from sojourn._types import Bools, Floats

ALL = "all"  # Every living state that is not listed.


@dataclass(frozen=True, eq=False)
class Items:
    """What can have a cost or a utility: a year in each state, a year with each side outcome, and each move."""

    model: Model

    @cached_property
    def names(self) -> list[str]:
        return [*self.model.states, *self.model.side_outcomes, *graph_of(self.model).transitions]

    @property
    def states(self) -> slice:
        return slice(len(self.model.states))

    @property
    def sides(self) -> slice:
        return slice(self.states.stop, self.states.stop + len(self.model.side_outcomes))

    @property
    def moves(self) -> slice:
        return slice(self.sides.stop, None)

    @cached_property
    def living(self) -> Bools:
        """Years in a living state."""
        return np.pad(~dead_states(self.model), (0, len(self.names) - self.states.stop))

    def read(self, table: Mapping[str, Any], samples: Samples, what: str, low: float, high: float) -> Floats:
        """[items, samples]. `what` has a place for the item. A living state that is left out is an oversight."""
        result, given = np.zeros((len(self.names), len(samples))), np.zeros(len(self.names), bool)
        rest = ALL in table and ALL not in self.names
        for name in sorted(table, key=lambda name: rest and name == ALL):
            own = self.living & ~given if rest and name == ALL else self._named(str(name), what)
            if (own & given).any():
                raise InputError(f"{self._about(what, own & given)} is given twice.")
            result[own] = samples.values(table[name], what.format(f'"{name}"'), low, high)
            given |= own
        if (self.living & ~given).any():
            raise InputError(
                f"{self._about(what, self.living & ~given)} is missing. Give every living state one, even if it is 0; "
                f'"{ALL}" stands for those that are not listed.'
            )
        dead = (result.any(axis=1) & ~self.living)[self.states]
        if dead.any():
            graph = graph_of(self.model)
            raise InputError(
                f"{self._about(what, dead)} would count for every year after death, and must be 0. What comes once, "
                f'at death, goes with the move, as "{graph.transitions[dead[graph.target].argmax()]}".'
            )
        return result

    def read_states(self, table: Mapping[str, Any], samples: Samples, what: str, high: float) -> Floats:
        """[states, samples], from 0 up."""
        result = self.read(table, samples, what, 0, high)
        others = result.any(axis=1) & ~self.living
        if others.any():
            raise InputError(f"{self._about(what, others)} is given, but that is no state.")
        return result[self.states]

    def _named(self, name: str, what: str) -> Bools:
        model, own = self.model, np.zeros(len(self.names), bool)
        if name in model.side_outcomes:
            own[self.names.index(name)] = True
        elif "->" in name:
            own[self.moves][graph_of(model).transition(name, what.format("a move").lower())] = True
        else:
            try:
                own[self.states] = states_named(model, name)
            except InputError:
                about = what.format(f'"{name}"')
                known = [*self.names[: self.sides.stop], ALL]
                raise InputError(f"{about} is given, but that is not a state. {suggestion(name, known)}") from None
        return own

    def _about(self, what: str, items: Bools) -> str:
        return what.format(f'"{self.names[items.argmax()]}"')


def template(before: str, after: str = "") -> str:
    """With a place for an item between two texts, which may hold the user's braces."""
    return "{}".join(own.replace("{", "{{").replace("}", "}}") for own in (before, after))
