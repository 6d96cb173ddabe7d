"""What a weight counts, and what follows for errors, tests and resampling.

A frequency weight stands for that many identical subjects. A sampling weight stands for one subject who was observed
and others who were not, so the weighted likelihood overstates the evidence by a design effect.
"""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from sojourn._errors import InputError
from sojourn._model.spec import Model
from sojourn._types import Floats

# "assumed" is for weights that are taken as frequencies because nothing says what they are.
WeightKind: TypeAlias = Literal["none", "frequency", "assumed", "sampling"]

ADVICE = (
    'Add weight_kind = "frequency" under [data] if they count subjects, or "sampling" if they are sampling weights.'
)
_MOST_TERMS = 20_000


def weight_kind(model: Model, weights: Floats, robust: bool = False, bootstrap: bool = False) -> WeightKind:
    """Where the model does not say, asking for robust errors does; so does resampling weights that are not whole."""
    if model.data.weight_kind is not None:
        return model.data.weight_kind
    if (weights == 1).all():
        return "none"
    return "sampling" if robust or (bootstrap and (weights % 1).any()) else "assumed"


def weight_findings(kind: WeightKind, weights: Floats) -> list[str]:
    if kind == "assumed":
        return [
            f"Each weight is taken as a count of identical subjects, so these {len(weights):,} carry the evidence of "
            f"{weights.sum():,.6g}. {ADVICE}"
        ]
    return []


def score_multipliers(kind: WeightKind, weights: Floats) -> Floats:
    """The middle of a sandwich is the sum of w s s' over copies, and of w^2 s s' over a sample."""
    return weights if kind == "sampling" else np.sqrt(weights)


def resampled(kind: WeightKind, weights: Floats, rng: np.random.Generator) -> Floats:
    """What one bootstrap sample multiplies each weight by."""
    if kind in ("frequency", "assumed"):
        return np.asarray(rng.multinomial(max(round(weights.sum()), 1), weights / weights.sum()) / weights)
    return np.bincount(rng.integers(len(weights), size=len(weights)), minlength=len(weights)).astype(float)


class SamplingDesign(NamedTuple):
    """Two covariances under sampling weights, each as a factor R [parameters, directions] of R R'."""

    hessian: Floats  # As if the weights were counts.
    sandwich: Floats

    def effects(self, contrasts: Floats) -> Floats:
        """The design effects of some contrasts [contrasts, parameters]: the eigenvalues of one covariance over the
        other. The weighted likelihood-ratio statistic is a sum of chi-squared terms with these weights."""
        size = np.linalg.norm(contrasts @ self.hessian, axis=1, keepdims=True).clip(1e-300)
        vectors, values, _ = np.linalg.svd(contrasts @ self.hessian / size, full_matrices=False)
        kept = values > 1e-9
        whitened = (vectors[:, kept] / values[kept]).T @ (contrasts @ self.sandwich / size)
        return np.asarray(np.linalg.svd(whitened, compute_uv=False) ** 2)

    def effect_on(self, parameter: int) -> float:
        return float(self.effects(np.eye(len(self.hessian))[[parameter]])[0])

    @property
    def mean_effect(self) -> float:
        effects = self.effects(np.eye(len(self.hessian)))
        return float(effects.mean()) if len(effects) else 1.0


def chi_squared_mixture_p(statistic: float, weights: Floats) -> float:
    """P(sum of weights x independent chi-squared(1) > statistic), by Ruben's (1962) series of chi-squared tails."""
    from scipy.special import chdtrc

    least = weights.min()
    shrink, powers, sums = 1 - least / weights, np.ones(len(weights)), np.zeros(_MOST_TERMS)
    shares = np.zeros(_MOST_TERMS)
    shares[0] = np.sqrt(least / weights).prod()
    for term in range(1, _MOST_TERMS):
        if 1 - shares[:term].sum() < 1e-12:
            tails = chdtrc(len(weights) + 2 * np.arange(term), statistic / least)
            return float(shares[:term] @ tails)
        powers *= shrink
        sums[term] = powers.sum()
        shares[term] = sums[term:0:-1] @ shares[:term] / (2 * term)
    raise InputError("The design effects of the added terms differ too much for this test. Use a Wald test.")
