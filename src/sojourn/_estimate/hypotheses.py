"""Wald and likelihood-ratio tests."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sojourn._errors import InputError, listing, warn
from sojourn._estimate.fit import Fit
from sojourn._estimate.intervals import chi_squared_p
from sojourn._model.constraints import find_parameter
from sojourn._model.owners import covariates_of


class ChiSquared(NamedTuple):
    """The result of a test."""

    statistic: float
    df: int
    p: float


def wald_test(fit: Fit, *terms: str) -> ChiSquared:
    """Test that some parameters are all 0.

    Each term is a parameter's name, a transition's term such as "a -> b: education" with all its levels,
    or a bare term such as "education" on every transition that has it. A covariate's name stands for every
    term that involves it, such as its splines and interactions.
    """
    require_maximum(fit)
    names = list(fit._record.parameters)
    if not terms:
        raise InputError("A Wald test needs at least one term.")
    chosen = sorted(
        {index for term in terms for index in _matching(term, names, [*covariates_of(fit.model), fit.model.data.time])}
    )
    if loose := [names[index] for index in chosen if names[index] in fit.undetermined]:
        raise InputError(f"The data do not determine {listing(loose)}, so use a likelihood-ratio test instead.")
    error = np.linalg.norm(fit._spread[chosen], axis=1)
    if not error.all():
        raise InputError(f'"{names[chosen[error.argmin()]]}" is fixed, so it cannot be tested.')
    # Tied parameters repeat a row, and count once.
    vectors, values, _ = np.linalg.svd(fit._spread[chosen] / error[:, None], full_matrices=False)
    vectors, values, z = vectors[:, values > 1e-10], values[values > 1e-10], fit._estimates[chosen] / error
    if not np.allclose(vectors @ (z @ vectors), z, atol=1e-6):
        raise InputError("The model's constraints do not allow these parameters to be 0 together.")
    statistic = float(((z @ vectors / values) ** 2).sum())
    return ChiSquared(statistic, len(values), chi_squared_p(statistic, len(values)))


def _matching(term: str, names: Sequence[str], covariates: Sequence[str]) -> list[int]:
    def squeezed(text: str) -> str:
        return "".join(text.split())

    def spellings(name: str) -> set[str]:
        forms = {name, name.partition(": ")[2]}
        levels_off = {":".join(part.partition("[")[0] for part in form.split(":")) for form in forms}
        return set(map(squeezed, forms | levels_off))

    def mentions(name: str) -> bool:
        """Whether the term is a covariate, on this parameter's owner or on any, that the parameter involves."""
        owner, _, covariate = term.rpartition(": ")
        own, _, rest = name.partition(": ")
        used = re.search(rf"(?<![\w.]){re.escape(covariate)}(?![\w.(])", re.sub(r"\[.*?\]", "", rest))
        return covariate in covariates and bool(used) and squeezed(owner) in ("", squeezed(own))

    found = [index for index, name in enumerate(names) if squeezed(term) in spellings(name) or mentions(name)]
    return found or [find_parameter(term, names, "The test")]


def likelihood_ratio_test(first: Fit, second: Fit) -> ChiSquared:
    """Test a model against a larger one that contains it, fitted to the same data. The order is free."""
    smaller, larger = sorted((first, second), key=lambda fit: fit._record.degrees_of_freedom)
    require_comparable(smaller, larger)
    degrees = larger._record.degrees_of_freedom - smaller._record.degrees_of_freedom
    statistic = smaller.minus2loglik - larger.minus2loglik
    if degrees == 0:
        raise InputError("The two fits have equally many parameters, so neither contains the other. Compare their AIC.")
    if statistic < -1e-3:
        raise InputError(
            f"The larger model fits worse, by {-statistic:.3f}. Either it does not contain the smaller one, or its "
            "likelihood has several optima: fit it again with the smaller fit as its start."
        )
    if extra := [name for name in smaller._record.parameters if name not in larger._record.parameters]:
        warn(f"The larger model lacks {listing(extra, 3)}. The test holds only if it contains the smaller one.")
    if any(
        set(getattr(smaller.model, key)) != set(getattr(larger.model, key))
        for key in ("transitions", "misclassification")
    ):
        warn("The smaller model lies on a boundary of the larger, with a rate or an error of 0, so p is approximate.")
    if any(fit._record.data.weighted for fit in (first, second)):
        warn("A likelihood-ratio test does not hold under sampling weights. Use a Wald test with robust errors.")
    return ChiSquared(max(statistic, 0.0), degrees, chi_squared_p(max(statistic, 0.0), degrees))


def require_converged(fit: Fit) -> None:
    if not fit.converged:
        failure = "chains did not mix" if fit._draws is not None else "search did not reach an optimum"
        raise InputError(f"The fit's {failure}, so nothing can be concluded from it.")


def require_maximum(fit: Fit) -> None:
    require_converged(fit)
    if fit._record.posterior is not None:
        raise InputError("This needs a maximum-likelihood fit, and was given a posterior.")


def require_comparable(first: Fit, second: Fit) -> None:
    one, other = first._record.data, second._record.data
    require_maximum(first)
    require_maximum(second)
    if one.fingerprint != other.fingerprint:
        raise InputError(
            f"The fits are not to the same data: one has {one.subjects:,} subjects and {one.rows:,} rows, the other "
            f"{other.subjects:,} and {other.rows:,}. A model leaves out subjects who lack one of its covariates."
        )
    if _scheme(first) != _scheme(second):
        raise InputError(
            'The fits differ in how subjects were sampled or observed ([initial] and its "at" and "enrolled", or '
            '"continuous"), so their likelihoods are of different things.'
        )


def _scheme(fit: Fit) -> tuple[object, ...]:
    model, initial = fit.model, fit.model.initial
    conditional = initial is None or (initial.at is None and len(initial.states) == 1)
    return (
        model.kind,
        model.data.continuous,
        conditional or (initial and (initial.at is None, initial.enrolled is None)),
    )
