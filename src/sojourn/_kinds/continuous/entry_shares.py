"""The states in which a model expects to find people at their first rows."""

from dataclasses import replace

import numpy as np

from sojourn._data.visits import ObservationKind, Visits
from sojourn._kinds.continuous.chain_block import chain_blocks
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Timeline
from sojourn._model.death import dead_states
from sojourn._model.frailty import with_own_frailties
from sojourn._model.rules import rules_of
from sojourn._model.spec import Model, enrollable_states, graph_of
from sojourn._types import Bools, Floats


def entry_shares(
    structure: Structure,
    parameters: Floats,
    first_rows: Visits,
    timeline: Timeline | None = None,
    timed: Bools | None = None,
) -> Floats:
    """[subjects, states], ignoring what the rows record. Whoever enters a living state that is `timed` is left out."""
    model = structure.model
    allowed = enrollable_states(model)
    if timed is not None and timed.any():
        graph = graph_of(model)
        data = model.data.model_copy(update={"exact": tuple(graph.names(timed))})
        model = model.model_copy(update={"data": data, "dead": tuple(graph.names(dead_states(model)))})
        structure = replace(structure, model=model)
        allowed = allowed & ~timed
    if model.frailty:  # These are the shares for any one person, whoever else is there.
        structure = replace(structure, model=with_own_frailties(model))
    likelihood = Likelihood.of(structure, left_blank(model, first_rows, allowed), timeline)
    if rules_of(model).extension():
        hidden = likelihood.hidden_states(likelihood.to_working @ parameters)
        return np.asarray(hidden.probabilities * np.exp(hidden.log_likelihood[:, None]))
    coefficients = likelihood.coefficients(likelihood.to_working @ parameters)
    shares = []
    for block in chain_blocks(likelihood.blocks):
        passes = block.evaluate(coefficients).passes
        shares.append(passes.vector[block.row_node] * np.exp(passes.log_likelihood[block.row_node, None]))
    return np.vstack(shares)


def left_blank(model: Model, first_rows: Visits, allowed: Bools) -> Visits:
    """Rows that say only that the state is one of the `allowed`, which are [states] or [rows, states]."""
    no = np.zeros(len(first_rows.time), bool)
    return replace(
        first_rows,
        recorded=np.ones_like(first_rows.recorded),
        allowed=allowed & np.ones_like(first_rows.allowed),
        graded=no,
        exact=no,
        kind=np.full(len(no), ObservationKind.UNSTATED, np.int8),
        columns=first_rows.columns.assign(**dict.fromkeys(model.markers, np.nan)),
    )
