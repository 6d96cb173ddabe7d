"""The interface to what a kind of model makes of each subject's rows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sojourn._data.visits import Visits
from sojourn._errors import InputError
from sojourn._model.death import dead_states, unclear_states
from sojourn._model.kinds import class_of
from sojourn._model.spec import Model, graph_of
from sojourn._types import Bools


@dataclass(frozen=True, eq=False)
class Histories(ABC):
    model: Model

    # Whether the likelihood has the moments of events, and so their order. Otherwise it has only pairs of rows.
    has_event_times: ClassVar[bool]

    @abstractmethod
    def checked(self, visits: Visits) -> Visits:
        """From rows in order, those that the likelihood will explain. Refuses any that the model makes impossible."""

    @abstractmethod
    def events(self, visits: Visits) -> Bools:
        """The rows that are the moment of a transition."""

    def doubts(self, visits: Visits) -> list[str]:
        """What is probably a mistake in how the rows were observed."""
        return []

    def supplied_values(self, visits: Visits) -> dict[str, Any]:
        """For each of `Rules.supplied_columns`, a value to a row, from which formulas can learn levels and knots."""
        return {}

    def require_estimable(self, visits: Visits) -> None:
        """Refuse visits that cannot be fitted at all."""
        model = self.model
        if visits.first.all() and not (model.initial or model.markers):
            raise InputError(
                f'No subject has more than one row, so there is nothing to fit. Is "{model.data.subject}" '
                "the column that identifies subjects?"
            )


def histories_of(model: Model) -> Histories:
    """Refuses a kind of model that takes no visits."""
    histories: Histories = class_of(model.kind, "histories")(model)
    return histories


def refuse_rows_after_death(model: Model, visits: Visits) -> None:
    graph, allowed = graph_of(model), visits.allowed
    ended = ~allowed[:, ~graph.absorbing].any(axis=1)
    later = np.roll(ended, 1) & ~visits.first
    if not later.any():
        return
    # A final state can be seen again, unless it is a death whose moment is known.
    timed_death = visits.exact & ~(allowed @ ~dead_states(model))
    again = (allowed & np.roll(allowed, 1, axis=0)).any(axis=1) & ~np.roll(timed_death, 1)

    def rule(row: int) -> str:
        text = (
            f"there is a row after death or another final state: {recorded_state(model, visits, row)} at "
            f"{visits.time[row]:.10g} follows {recorded_state(model, visits, row - 1)} at "
            f"{visits.time[row - 1]:.10g} in {visits.row(row - 1)}."
        )
        if (allowed[row] & allowed[row - 1] & unclear_states(model)).any():
            text += ' If people live on in that state, list those that are death as "dead".'
        return text

    visits.refuse(later & ~again, rule)


def recorded_state(model: Model, visits: Visits, row: int) -> str:
    recorded = visits.recorded[row]
    return "a blank state" if recorded.all() else graph_of(model).describe(recorded)
