"""Random parameters, in one shape for every kind of fit."""

import hashlib

import numpy as np

from sojourn._inference.intervals import student_stretch
from sojourn._saved.fitted import Fitted
from sojourn._types import Floats

USUAL_DRAWS = 1000


def own_stream(fit: Fitted, seed: int) -> np.random.Generator:
    """Two fits never share a stream, or their draws would be correlated.

    It is named by rounded figures, since their last digits vary from one computer to another.
    """
    record = fit.record
    determined = [own.estimate for name, own in record.parameters.items() if name not in record.undetermined]
    name = " ".join([f"{record.minus2loglik:z.2f}", *(f"{estimate:z.3f}" for estimate in determined)]).encode()
    digest = hashlib.sha256(fit.estimates.tobytes() if _is_of_format_1(fit) else name).hexdigest()
    return np.random.default_rng([seed, int(digest[:8], 16)])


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
    if not _is_of_format_1(fit):
        factor = _oriented(factor)
    normal = stretch * rng.standard_normal((count, factor.shape[1])) @ factor.T
    if mixture is None:
        return np.asarray(fit.estimates + normal)
    in_turn = np.resize(rng.permutation(len(mixture.centres)), count)
    return np.asarray(np.array(mixture.centres)[in_turn] + normal)


def _is_of_format_1(fit: Fitted) -> bool:
    """Such a fit keeps the draws that it has always had, since their figures may be in print."""
    return fit.record.data.evidence is None


def _oriented(factor: Floats) -> Floats:
    """The factor of the same covariance that is the symmetric root of its correlations, times the standard errors.

    Any other has arbitrary signs and rotations, which vary with the library that found it.
    """
    errors = np.linalg.norm(factor, axis=1, keepdims=True)
    left, _, right = np.linalg.svd(factor / np.where(errors > 0, errors, 1.0), full_matrices=False)
    return np.asarray(factor @ right.T @ left.T)
