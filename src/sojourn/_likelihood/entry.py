"""The states in which a model expects to find people at their first rows."""

from dataclasses import replace

import numpy as np

from sojourn._data.visits import Kind, Visits
from sojourn._likelihood.likelihood import Likelihood
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Timeline
from sojourn._model.spec import enrollable_states
from sojourn._types import Floats


def entry_shares(
    structure: Structure, parameters: Floats, first_rows: Visits, timeline: Timeline | None = None
) -> Floats:
    """[subjects, states], were those rows to say nothing."""
    model, no = structure.model, np.zeros(len(first_rows.time), bool)
    blank = replace(
        first_rows,
        recorded=np.ones_like(first_rows.recorded),
        allowed=np.tile(enrollable_states(model), (len(no), 1)),
        graded=no,
        exact=no,
        kind=np.full(len(no), Kind.UNSTATED, np.int8),
        columns=first_rows.columns.assign(**dict.fromkeys(model.markers, np.nan)),
    )
    likelihood = Likelihood.of(structure, blank, timeline)
    coefficients = likelihood.coefficients(likelihood.to_working @ parameters)
    return np.vstack([block.evaluate(coefficients).passes.vector[block.row_node] for block in likelihood.chain_blocks])
