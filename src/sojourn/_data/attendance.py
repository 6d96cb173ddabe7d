"""What the visits show of who is alive."""

import numpy as np

from sojourn._data.visits import Visits
from sojourn._errors import listing
from sojourn._model.death import dead_states, unclear_states
from sojourn._model.spec import Model, graph_of
from sojourn._types import Bools


def attended_states(model: Model, visits: Visits) -> Bools:
    """The final states in which people go on being seen: two subjects or more, or a tenth of those who get there."""
    final = graph_of(model).absorbing
    attended = np.zeros(len(model.states), bool)
    in_final = ~(visits.recorded @ ~final)
    for state in np.flatnonzero(final):
        there = in_final & visits.recorded[:, state]
        if not there.any():  # It is hidden under codes that it shares with living states.
            there = visits.recorded[:, state] & ~visits.recorded.all(axis=1)
        again = there & np.roll(there, 1) & ~visits.first & (visits.time > np.roll(visits.time, 1))
        returning, arriving = (len(np.unique(visits.subject[rows])) for rows in (again, there))
        attended[state] = returning >= 2 or 0 < arriving <= 10 * returning
    return attended


def with_living_stages(model: Model, visits: Visits) -> Model:
    """The model with `dead` written out, if people attend visits in a final state that it leaves unclear."""
    unclear = unclear_states(model)
    if not unclear.any():
        return model
    living = unclear & attended_states(model, visits)
    if not living.any():
        return model
    graph = graph_of(model)
    settled = model.model_copy(update={"dead": tuple(graph.names(dead_states(model) & ~living))})
    # With cycles, `dead` also says where an exit can be taken from, which the data must not change.
    return settled if graph_of(settled).transitions == graph.transitions else model


def living_stage_notes(model: Model, visits: Visits) -> list[str]:
    living = dead_states(model) & ~dead_states(with_living_stages(model, visits))
    if not living.any():
        return []
    names = listing(graph_of(model).names(living))
    return [f'People go on attending visits in {names}, so they count as alive. If that is death, list it as "dead".']
