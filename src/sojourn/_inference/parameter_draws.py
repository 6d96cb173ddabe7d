"""Random parameters, in one shape for every kind of fit.

A seed gives the same draws on every computer. An older fit keeps those that it has always had, which may be in print.
"""

import numpy as np

from sojourn._data.visits import digest
from sojourn._inference.intervals import student_stretch
from sojourn._saved.fitted import Fitted
from sojourn._types import Floats

USUAL_DRAWS = 1000


def own_stream(fit: Fitted, seed: int) -> np.random.Generator:
    """Fits to different cohorts never share a stream, or their draws would be correlated.

    It is named by rounded estimates, since their last digits vary from one computer to another.
    """
    record = fit.record
    determined = [own.estimate for name, own in record.parameters.items() if name not in record.undetermined]
    name = f"{record.data.cohort} {record.minus2loglik:z.2f} {[format(own, 'z.3f') for own in determined]}"
    stream = digest([fit.estimates if _is_older(fit) else name.encode()])
    return np.random.default_rng([seed, int(stream[:8], 16)])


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
    centres = fit.estimates[None] if mixture is None else np.array(mixture.centres)
    if not _is_older(fit):
        factor = _oriented(factor, centres)
    normal = stretch * rng.standard_normal((count, factor.shape[1])) @ factor.T
    in_turn = np.resize(rng.permutation(len(centres)), count)
    return np.asarray(centres[in_turn] + normal)


def _is_older(fit: Fitted) -> bool:
    return fit.record.data.cohort is None


def _oriented(factor: Floats, centres: Floats) -> Floats:
    """The factor of the same covariance that is symmetric once each parameter is scaled by the spread of its draws.

    Any other has arbitrary signs and rotations, which vary with the library that found it. A row that holds only
    rounding must stay small, so the scale counts the centres too.
    """
    scale = np.linalg.norm(factor, axis=1) + centres.std(axis=0) + 1e-6 * np.abs(centres[0])
    left, _, right = np.linalg.svd(factor / np.where(scale > 0, scale, 1.0)[:, None], full_matrices=False)
    return np.asarray(factor @ right.T @ left.T)
