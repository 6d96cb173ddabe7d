"""The design effects of sampling weights, clusters and strata (Rao and Scott, 1984)."""

from typing import NamedTuple

import numpy as np

from sojourn._errors import InputError
from sojourn._saved.record import Record, Sampling
from sojourn._types import Floats


class SamplingDesign(NamedTuple):
    """Two covariances in a survey, each as a factor R [parameters, directions] of R R'."""

    hessian: Floats  # As if the weights were counts of independent subjects.
    sandwich: Floats

    def effects(self, contrasts: Floats) -> Floats:
        """The design effects of some contrasts [contrasts, parameters]: the eigenvalues of one covariance over the
        other. The weighted likelihood-ratio statistic is a sum of chi-squared terms with these weights."""
        size = np.linalg.norm(contrasts @ self.hessian, axis=1, keepdims=True).clip(1e-300)
        vectors, values, _ = np.linalg.svd(contrasts @ self.hessian / size, full_matrices=False)
        kept = values > 1e-9
        whitened = (vectors[:, kept] / values[kept]).T @ (contrasts @ self.sandwich / size)
        return np.asarray(np.linalg.svd(whitened, compute_uv=False) ** 2)

    @property
    def mean_effect(self) -> float:
        effects = self.effects(np.eye(len(self.hessian)))
        return float(effects.mean()) if len(effects) else 1.0


def _from_saved(sampling: Sampling) -> SamplingDesign:
    return SamplingDesign(np.array(sampling.hessian, ndmin=2), np.array(sampling.sandwich, ndmin=2))


def is_survey(record: Record) -> bool:
    return record.data.weights == "sampling" or record.data.clusters is not None


def sampling_design(record: Record) -> SamplingDesign:
    if record.sampling is None:
        raise InputError("This fit was saved without the design effects of its sampling weights. Fit it again.")
    return _from_saved(record.sampling)


def aic(record: Record) -> float:
    """In a survey, that of Lumley and Scott (2015): each parameter costs its design effect."""
    if record.sampling is None:
        return record.minus2loglik + 2 * record.effective_degrees_of_freedom
    penalty = 2 * record.degrees_of_freedom * _from_saved(record.sampling).mean_effect
    if record.smoothing is not None:  # The sandwich has the penalty's variance in it, which costs nothing.
        penalty -= 2 * record.smoothing.shrinkage * record.sampling.mean_weight
    return (record.minus2loglik + penalty) / record.sampling.mean_weight
