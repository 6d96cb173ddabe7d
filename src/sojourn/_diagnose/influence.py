"""How much each subject moves the estimates."""

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._errors import InputError
from sojourn._estimate.fit import Fit
from sojourn._estimate.hypotheses import require_converged
from sojourn._estimate.maximum import fitted_likelihood, resume


def influence(fit: Fit, visits: Visits) -> pd.DataFrame:
    """By one Newton step: leaving a subject out moves the estimates by minus the covariance times its score."""
    require_converged(fit)
    if fit._record.posterior:
        likelihood, spread = fitted_likelihood(fit, visits), fit._spread
    else:
        problem, optimum = resume(fit, visits)
        likelihood = problem.likelihood
        spread = problem.coordinates.basis @ optimum.curvature.root / np.sqrt(problem.unit)
    names, error = np.array(fit._structure.names), np.linalg.norm(fit._spread, axis=1)
    if not (free := (error > 0) & ~np.isin(names, fit.undetermined)).any():
        raise InputError("The fit has no free parameter that the data determine, so nobody has any influence.")
    scores = likelihood.scores(likelihood.to_working @ fit._estimates, likelihood.to_working @ spread)
    # The step takes the Hessian. Its size is in the fit's own standard errors, which may be robust.
    one_copy = fit._record.data.weights == "frequency"
    changes = (
        -(scores * (likelihood.weight.clip(max=1) if one_copy else likelihood.weight)[:, None])
        @ (spread[free] / error[free, None]).T
    )
    whitened = changes @ np.linalg.pinv(fit._spread[free] / error[free, None], rcond=1e-10).T
    most = np.abs(changes).argmax(axis=1)
    table = {
        "subject": visits.names,
        "influence": (whitened**2).sum(axis=1),
        "parameter": names[free][most],
        "change": changes[np.arange(len(most)), most],
    }
    return pd.DataFrame(table).sort_values("influence", ascending=False, kind="stable", ignore_index=True)
