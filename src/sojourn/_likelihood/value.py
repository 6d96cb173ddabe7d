"""The likelihood at given values, which may be anywhere."""

import numpy as np

from sojourn._data.visits import Visits
from sojourn._errors import ConvergenceError
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.smooth import accurate
from sojourn._likelihood.structure import Structure
from sojourn._types import Floats


def likelihood_at(structure: Structure, visits: Visits, parameters: Floats) -> tuple[Likelihood, Floats, float]:
    """(The likelihood on a grid that is accurate at the parameters, their working coefficients, -2 log of it)"""
    likelihood = Likelihood.of(structure, visits)
    working = likelihood.to_working @ parameters
    values = likelihood.exact_by_subject(working)
    if likelihood.is_approximate:
        try:
            likelihood = accurate(likelihood, working)[0]
            values = likelihood.exact_by_subject(working)
        except ConvergenceError:
            if np.isfinite(values).all():  # Otherwise the values are at fault, and not the grid.
                raise
    failed = np.zeros(len(visits.time), bool)
    failed[visits.first] = ~np.isfinite(values)
    visits.refuse(
        failed,
        lambda _: (
            "at these values the likelihood of this subject's rows is beyond the range of floating point. "
            "Values are on the log scale, with covariates uncentred and time in the units of the data."
        ),
    )
    return likelihood, working, float(-2 * values @ likelihood.weight) + 0.0
