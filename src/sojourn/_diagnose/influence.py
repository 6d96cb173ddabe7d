"""How much each subject moves the estimates."""

import numpy as np
import pandas as pd

from sojourn._data.frailty_units import FrailtyUnits
from sojourn._errors import InputError
from sojourn._inference.fitted_data import resume
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._model.spec import frailty_column
from sojourn._saved.fitted import Fitted


def influence_table(fit: Fitted, likelihood: Likelihood) -> pd.DataFrame:
    """DFBETAS, by one Newton step: leaving a subject out moves the estimates by -H^-1 times its weighted score."""
    if fit.record.posterior:
        factor = fit.covariance_factor
    else:  # The step takes the Hessian, even where the fit's own errors are robust.
        problem, optimum = resume(fit, likelihood)
        factor = problem.coordinates.basis @ problem.covariance_factor(optimum.curvature)
    names = np.array(fit.structure.names)
    error = np.linalg.norm(fit.covariance_factor, axis=1)
    free = (error > 0) & ~np.isin(names, fit.record.undetermined)
    if not free.any():
        raise InputError("The fit has no free parameter that the data determine, so nobody has any influence.")
    scores = likelihood.scores(likelihood.to_working @ fit.estimates, likelihood.to_working @ factor)
    # Of several copies of a subject, one is left out.
    weight = likelihood.weight.clip(max=1) if fit.record.data.weights == "frequency" else likelihood.weight
    changes = -(scores * weight[:, None]) @ (factor[free] / error[free, None]).T  # In standard errors.
    units = FrailtyUnits.of(fit.model, likelihood.visits)  # Those who share a frailty are left out together.
    changes = units.totals(changes)
    correlation_factor = fit.covariance_factor[free] / error[free, None]
    whitened = changes @ np.linalg.pinv(correlation_factor, rcond=1e-10).T
    most = np.abs(changes).argmax(axis=1)
    table = {
        "unit" if frailty_column(fit.model) else "subject": units.names,
        "influence": (whitened**2).sum(axis=1),  # The squared Mahalanobis distance.
        "parameter": names[free][most],
        "change": changes[np.arange(len(most)), most],
    }
    return pd.DataFrame(table).sort_values("influence", ascending=False, kind="stable", ignore_index=True)
