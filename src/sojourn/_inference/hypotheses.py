"""Wald and likelihood-ratio tests."""

from typing import NamedTuple

import numpy as np

from sojourn._errors import InputError, listing, warn
from sojourn._inference.chi_squared_mixture import chi_squared_mixture_p
from sojourn._inference.contrasts import null_contrasts
from sojourn._inference.design_effects import is_survey, sampling_design
from sojourn._inference.frailty_test import adds_frailty, boundary_p
from sojourn._inference.intervals import chi_squared_p
from sojourn._inference.preconditions import caution_for_weights, require_comparable, require_maximum
from sojourn._inference.rubin import joint_degrees
from sojourn._likelihood.curves import is_penalised
from sojourn._model.frailty import LOG_SD
from sojourn._model.spec import Model
from sojourn._model.stays import stay_states
from sojourn._saved.fitted import Fitted


class ChiSquared(NamedTuple):
    """The result of a test."""

    statistic: float
    df: int
    p: float


def wald(fit: Fitted, terms: tuple[str, ...]) -> ChiSquared:
    """W = (Cb)' (C V C')^- (Cb), for the contrasts C that the terms stand for."""
    require_maximum(fit)
    names = np.array(fit.structure.names)
    if not terms:
        raise InputError("A Wald test needs at least one term.")
    caution_for_weights(fit, "A Wald test")
    contrasts = np.vstack([null_contrasts(fit.structure, term) for term in terms])
    if len(bends := names[contrasts.any(axis=0) & is_penalised(fit.structure)]):
        raise InputError(
            f"A Wald test does not hold for the penalised coefficients of s(), such as {listing(bends[:1])}. "
            "Compare AIC with and without the term, or test a spline with no penalty, such as rcs()."
        )
    if LOG_SD in names[contrasts.any(axis=0)]:
        raise InputError(f'"{LOG_SD}" is 0 where the sd is 1. To test for a frailty, use a likelihood-ratio test.')
    loose = names[contrasts.any(axis=0) & np.isin(names, fit.record.undetermined)]
    if len(loose):
        remedy = "see their profile intervals" if fit.record.pooling else "use a likelihood-ratio test instead"
        raise InputError(f"The data do not determine {listing(loose)}, so {remedy}.")
    if not len(contrasts):
        raise InputError(f"{listing(terms)} has only one level, so there is nothing to test.")
    pooling = fit.record.pooling
    factor = contrasts @ (fit.covariance_factor if pooling is None else np.array(pooling.within))
    error = np.linalg.norm(factor, axis=1)
    fixed = error <= 1e-12 * np.abs(contrasts) @ np.linalg.norm(fit.covariance_factor, axis=1)
    if fixed.any():
        name = names[contrasts[fixed.argmax()].argmax()]
        raise InputError(f'"{name}" is fixed, so it cannot be tested.')

    # Tied parameters repeat a row, and count once: the degrees of freedom are the rank of C V C'.
    vectors, values, _ = np.linalg.svd(factor / error[:, None], full_matrices=False)
    independent = values > 1e-10
    vectors = vectors[:, independent]
    values = values[independent]
    z = contrasts @ fit.estimates / error
    if not np.allclose(vectors @ (z @ vectors), z, atol=1e-6):
        raise InputError("The model's constraints do not allow these parameters to be 0 together.")
    statistic = float(((z @ vectors / values) ** 2).sum())
    tested, degrees = len(values), fit.record.data.design_degrees
    if tested > degrees:
        raise InputError(f"The clusters leave {degrees:g} degrees of freedom, too few to test {tested} terms at once.")
    # Hotelling's F allows for a covariance that comes from few clusters (Korn and Graubard, 1990).
    left = degrees - tested + 1
    shrinkage = 1.0 if np.isinf(degrees) else left / degrees
    if pooling is not None:  # The imputations add the same share to the variance in each direction.
        between = (vectors / values).T @ (contrasts @ np.array(pooling.between) / error[:, None])
        increase = (1 + 1 / pooling.imputations) * float((between**2).sum()) / tested
        statistic, left = statistic / (1 + increase), joint_degrees(increase, tested, pooling.imputations, left)
    return ChiSquared(statistic, tested, chi_squared_p(statistic * shrinkage, tested, left))


def likelihood_ratio(first: Fitted, second: Fitted) -> ChiSquared:
    smaller, larger = sorted((first, second), key=lambda fit: fit.record.degrees_of_freedom)
    require_comparable(smaller, larger)
    if smaller.record.smoothing or larger.record.smoothing:
        raise InputError(
            "A likelihood-ratio test does not hold for a fit with s(), whose likelihood is penalised. "
            "Compare their AIC, or use a Wald test for a term outside the curves."
        )
    stays = [fit.model.data.stay for fit in (smaller, larger) if stay_states(fit.model).any() and fit.model.data.stay]
    if len(set(stays)) > 1:
        raise InputError(
            f'The fits differ in "stay" under [data], {listing(stays)}, so neither contains the other. '
            "Compare their AIC."
        )
    degrees = larger.record.degrees_of_freedom - smaller.record.degrees_of_freedom
    if degrees == 0:
        raise InputError("The two fits have equally many parameters, so neither contains the other. Compare their AIC.")
    p_of = boundary_p if adds_frailty(smaller, larger) else chi_squared_p
    gain = smaller.record.minus2loglik - larger.record.minus2loglik
    mean_weight = larger.record.sampling.mean_weight if larger.record.sampling else 1.0
    if gain < -1e-3 * mean_weight:
        raise InputError(
            f"The larger model fits worse, by {-gain:.3f}. Either it does not contain the smaller one, or its "
            "likelihood has several optima: fit it again with the smaller fit as its start."
        )
    statistic = max(gain, 0.0)
    if is_survey(larger.record):
        return _rao_scott(smaller, larger, statistic, degrees)
    if extra := [name for name in smaller.record.parameters if name not in larger.record.parameters]:
        warn(f"The larger model lacks {listing(extra, 3)}. The test holds only if it contains the smaller one.")
    if not _same_moves(smaller.model, larger.model):
        warn("The smaller model lies on a boundary of the larger, with a rate or an error of 0, so p is approximate.")
    caution_for_weights(larger, "A likelihood-ratio test")
    return ChiSquared(statistic, degrees, p_of(statistic, degrees))


def _same_moves(one: Model, other: Model) -> bool:
    return set(one.transitions) == set(other.transitions) and set(one.misclassification) == set(other.misclassification)


def _rao_scott(smaller: Fitted, larger: Fitted, statistic: float, degrees: int) -> ChiSquared:
    """Rao and Scott (1984): the statistic is a sum of chi-squared terms, weighted by the design effects."""
    from scipy.linalg import null_space

    design = sampling_design(larger.record)
    names = larger.structure.names
    nested = _same_moves(smaller.model, larger.model) and set(smaller.structure.names) <= set(names)
    if not nested or larger.record.undetermined:
        raise InputError(
            "Under sampling weights, clusters or strata, this test needs a larger model with the same transitions, "
            "every parameter of the smaller by name, and none undetermined. Use a Wald test, or compare their AIC."
        )
    # The tested contrasts are the directions in which the larger model can move and the smaller cannot.
    shared = np.eye(len(names))[:, [names.index(name) for name in smaller.structure.names]]
    free_in_smaller = shared @ smaller.structure.ties.matrix
    fixed_in_larger = null_space(larger.structure.ties.matrix.T)
    contrasts = null_space(np.hstack([free_in_smaller, fixed_in_larger]).T).T
    effects = design.effects(contrasts)
    denominator = larger.record.data.design_degrees
    if degrees > denominator:
        raise InputError(f"The clusters leave {denominator:g} degrees of freedom, too few to test {degrees} terms.")
    if len(effects) != degrees:
        raise InputError("The constraints of the two fits differ so that neither contains the other.")
    return ChiSquared(
        statistic / float(effects.mean()), degrees, chi_squared_mixture_p(statistic, effects, denominator)
    )
