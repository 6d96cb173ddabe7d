"""The frailty's standard deviation."""

import numpy as np

from sojourn._kinds.continuous.frailty.quadrature import LARGEST_SD
from sojourn._likelihood.structure import Structure
from sojourn._types import Floats


def frailty_sd(structure: Structure, parameters: Floats) -> Floats:
    """From parameters [..., all of the model's]. Beyond the largest, everyone moves at once or never in any case."""
    log_sd = structure.by_group["frailty"].coefficients(parameters)[..., 0, 0]
    return np.asarray(np.minimum(np.exp(np.minimum(log_sd, 100.0)), LARGEST_SD))
