"""Random parameters, in one shape for every kind of fit."""

import numpy as np

from sojourn._inference.intervals import student_stretch
from sojourn._saved.fitted import Fitted
from sojourn._types import Floats

USUAL_DRAWS = 1000


def parameter_draws(fit: Fitted, count: int | None, level: float, rng: np.random.Generator) -> Floats:
    """[draws, parameters]. With few clusters they are spread wider, as Student's t is at the `level`."""
    stretch = student_stretch(level, fit.record.data.design_degrees)
    if fit.draws is not None:
        sample = fit.draws
        if count is not None and count < len(sample):
            sample = sample[rng.choice(len(sample), count, replace=False)]
        return sample + (stretch - 1) * (sample - fit.estimates)
    count, mixture = count or USUAL_DRAWS, fit.record.mixture
    factor = fit.covariance_factor if mixture is None else np.array(mixture.factor, ndmin=2)
    normal = stretch * rng.standard_normal((count, factor.shape[1])) @ factor.T
    if mixture is None:
        return np.asarray(fit.estimates + normal)
    in_turn = np.resize(rng.permutation(len(mixture.centres)), count)
    return np.asarray(np.array(mixture.centres)[in_turn] + normal)
