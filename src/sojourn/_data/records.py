"""Which records say something about the state of the living."""

import numpy as np

from sojourn._model.death import dead_states
from sojourn._model.spec import Model
from sojourn._types import Bools


def telling_rows(model: Model, recorded: Bools) -> Bools:
    """Of some records [rows, states], those that rule out a living state, as a blank or "alive" does not."""
    return np.asarray(~recorded[:, ~dead_states(model)].all(axis=1))
