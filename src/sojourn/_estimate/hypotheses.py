"""Wald and likelihood-ratio tests."""

from typing import NamedTuple

import numpy as np

from sojourn._errors import InputError, listing, warn
from sojourn._estimate.comparable import require_same_evidence
from sojourn._estimate.fit import Fit
from sojourn._estimate.intervals import chi_squared_p
from sojourn._estimate.terms import null_contrasts
from sojourn._estimate.weights import ADVICE, SamplingDesign, chi_squared_mixture_p
from sojourn._types import Floats


class ChiSquared(NamedTuple):
    """The result of a test."""

    statistic: float
    df: int
    p: float


def wald_test(fit: Fit, *terms: str) -> ChiSquared:
    """Test that some terms have no effect.

    Each term is a parameter's name, a transition's term such as "a -> b: education" with all its levels,
    or a bare term such as "education" on every transition that has it. A covariate's name stands for every
    term that involves it, such as its splines and interactions. Levels with no reference, as in "0 + sex", are
    tested for being equal.
    """
    require_maximum(fit)
    names = np.array(list(fit._record.parameters))
    if not terms:
        raise InputError("A Wald test needs at least one term.")
    caution_for_weights(fit, "A Wald test")
    contrasts = np.vstack([null_contrasts(fit._structure, term) for term in terms])
    if len(loose := names[contrasts.any(axis=0) & np.isin(names, fit.undetermined)]):
        raise InputError(f"The data do not determine {listing(loose)}, so use a likelihood-ratio test instead.")
    if not len(contrasts):
        raise InputError(f"{listing(terms)} has only one level, so there is nothing to test.")
    spread = contrasts @ fit._spread
    error = np.linalg.norm(spread, axis=1)
    if (fixed := error <= 1e-12 * np.abs(contrasts) @ np.linalg.norm(fit._spread, axis=1)).any():
        raise InputError(f'"{names[contrasts[fixed.argmax()].argmax()]}" is fixed, so it cannot be tested.')
    # Tied parameters repeat a row, and count once.
    vectors, values, _ = np.linalg.svd(spread / error[:, None], full_matrices=False)
    vectors, values, z = vectors[:, values > 1e-10], values[values > 1e-10], contrasts @ fit._estimates / error
    if not np.allclose(vectors @ (z @ vectors), z, atol=1e-6):
        raise InputError("The model's constraints do not allow these parameters to be 0 together.")
    statistic = float(((z @ vectors / values) ** 2).sum())
    return ChiSquared(statistic, len(values), chi_squared_p(statistic, len(values)))


def likelihood_ratio_test(first: Fit, second: Fit) -> ChiSquared:
    """Test a model against a larger one that contains it, fitted to the same data. The order is free.

    Under sampling weights it is Rao and Scott's: the statistic is divided by the added terms' mean design effect.
    """
    smaller, larger = sorted((first, second), key=lambda fit: fit._record.degrees_of_freedom)
    require_comparable(smaller, larger)
    degrees = larger._record.degrees_of_freedom - smaller._record.degrees_of_freedom
    statistic = smaller.minus2loglik - larger.minus2loglik
    if degrees == 0:
        raise InputError("The two fits have equally many parameters, so neither contains the other. Compare their AIC.")
    if statistic < -1e-3 * (larger._record.sampling.mean_weight if larger._record.sampling else 1.0):
        raise InputError(
            f"The larger model fits worse, by {-statistic:.3f}. Either it does not contain the smaller one, or its "
            "likelihood has several optima: fit it again with the smaller fit as its start."
        )
    if larger._record.data.weights == "sampling":
        return _rao_scott(smaller, larger, max(statistic, 0.0), degrees)
    if extra := [name for name in smaller._record.parameters if name not in larger._record.parameters]:
        warn(f"The larger model lacks {listing(extra, 3)}. The test holds only if it contains the smaller one.")
    if not _same_moves(smaller, larger):
        warn("The smaller model lies on a boundary of the larger, with a rate or an error of 0, so p is approximate.")
    caution_for_weights(larger, "A likelihood-ratio test")
    return ChiSquared(max(statistic, 0.0), degrees, chi_squared_p(max(statistic, 0.0), degrees))


def _same_moves(first: Fit, second: Fit) -> bool:
    one, other = first.model, second.model
    return set(one.transitions) == set(other.transitions) and set(one.misclassification) == set(other.misclassification)


def _rao_scott(smaller: Fit, larger: Fit, statistic: float, degrees: int) -> ChiSquared:
    from scipy.linalg import null_space

    design, names = sampling_design(larger), larger._structure.names
    if not (_same_moves(smaller, larger) and set(smaller._structure.names) <= set(names)) or larger.undetermined:
        raise InputError(
            "Under sampling weights, this test needs a larger model with the same transitions, every parameter of "
            "the smaller by name, and none undetermined. Use a Wald test, or compare their AIC."
        )
    # The contrasts that the smaller model holds still.
    allowed = np.eye(len(names))[:, [names.index(name) for name in smaller._structure.names]]
    effects = design.effects(null_space(np.hstack([allowed @ smaller._structure.ties.matrix, _still(larger)]).T).T)
    if len(effects) != degrees:
        raise InputError("The constraints of the two fits differ so that neither contains the other.")
    return ChiSquared(statistic / float(effects.mean()), degrees, chi_squared_mixture_p(statistic, effects))


def _still(fit: Fit) -> Floats:
    """[parameters, directions] in which the fit's own constraints let nothing move."""
    from scipy.linalg import null_space

    return np.asarray(null_space(fit._structure.ties.matrix.T))


def sampling_design(fit: Fit) -> SamplingDesign:
    if (design := fit._record.design) is None:
        raise InputError("This fit was saved without the design effects of its sampling weights. Fit it again.")
    return design


def caution_for_weights(fit: Fit, what: str) -> None:
    if fit._record.data.weights == "assumed":
        warn(f"{what} takes each weight as a count of subjects, and does not hold under sampling weights. {ADVICE}")


def require_converged(fit: Fit) -> None:
    if not fit.converged:
        failure = "chains did not mix" if fit._draws is not None else "search did not reach an optimum"
        raise InputError(f"The fit's {failure}, so nothing can be concluded from it.")


def require_maximum(fit: Fit) -> None:
    require_converged(fit)
    if fit._record.posterior is not None:
        raise InputError("This needs a maximum-likelihood fit, and was given a posterior.")


def require_comparable(first: Fit, second: Fit) -> None:
    require_maximum(first)
    require_maximum(second)
    require_same_evidence(first._record, second._record)
