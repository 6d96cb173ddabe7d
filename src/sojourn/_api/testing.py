"""Testing terms, and comparing fits."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sojourn._api.fit_result import Fit, fitted_of
from sojourn._api.loading import open_fit
from sojourn._errors import InputError
from sojourn._files import FilePath
from sojourn._inference.design_effects import aic, is_survey, sampling_design
from sojourn._inference.hypotheses import ChiSquared, likelihood_ratio, wald
from sojourn._inference.preconditions import caution_for_weights, require_comparable


def wald_test(fit: Fit, *terms: str) -> ChiSquared:
    """Test that some terms have no effect.

    Each term is a parameter's name, a transition's term such as "a -> b: education" with all its levels,
    or a bare term such as "education" on every transition that has it. A covariate's name stands for every
    term that involves it, such as its splines and interactions. Levels with no reference, as in "0 + sex", are
    tested for being equal.
    """
    return wald(fitted_of(fit), terms)


def likelihood_ratio_test(first: Fit, second: Fit) -> ChiSquared:
    """Test a model against a larger one that contains it, fitted to the same data. The order is free.

    Under sampling weights, clusters or strata it is Rao and Scott's: the statistic is divided by the added terms' mean
    design effect.
    """
    return likelihood_ratio(fitted_of(first), fitted_of(second))


def compare(fits: Mapping[str, Fit | FilePath]) -> pd.DataFrame:
    """Maximum-likelihood fits to the same data, by name, in order of AIC, with Akaike's weights.

    If any has an s() term, the column `edf` has the effective degrees of freedom, which AIC then counts.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise InputError('A comparison needs two or more fits by name, as {"smaller": first, "larger": second}.')
    opened = [open_fit(fit) for fit in fits.values()]
    for other in opened[1:]:
        require_comparable(opened[0], other)
    caution_for_weights(opened[0], "AIC")
    records = [fit.record for fit in opened]
    for record in records:
        if is_survey(record):
            sampling_design(record)  # A fit without it has no valid AIC.
    rows = [(own.degrees_of_freedom, len(own.undetermined), own.minus2loglik, aic(own)) for own in records]
    table = pd.DataFrame(rows, pd.Index(fits, name="fit"), ["parameters", "undetermined", "minus2loglik", "aic"])
    if any(own.smoothing for own in records):
        table.insert(1, "edf", [own.effective_degrees_of_freedom for own in records])
    behind = table["aic"] - table["aic"].min()
    relative_likelihood = np.exp(-behind / 2)
    table = table.assign(behind=behind, weight=relative_likelihood / relative_likelihood.sum())
    return table.sort_values("aic", kind="stable").reset_index()
