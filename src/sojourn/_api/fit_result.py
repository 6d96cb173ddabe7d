"""The result of fitting a model."""

import math
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import pandas as pd

from sojourn._errors import InputError
from sojourn._files import FilePath
from sojourn._inference.curve_table import curve_table
from sojourn._inference.design_effects import aic
from sojourn._inference.estimates import hazard_ratio_table, interval_methods, parameter_table
from sojourn._inference.smooth_terms import smoothness_table
from sojourn._model.spec import Model, time_scale_of
from sojourn._printing import notes, summary
from sojourn._printing.terms import Terms
from sojourn._saved.fitted import Fitted
from sojourn._saved.record import LocalOptimum, Record, write_record


class Fit:
    """A fitted model, from `sojourn.fit` or `sojourn.load`. It cannot be changed.

    Parameters are on the log or log-odds scale, with covariates uncentred and time in the data's units.
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        self._record = fitted.record

    @property
    def model(self) -> Model:
        return self._record.model

    @property
    def minus2loglik(self) -> float:
        """For a pooled fit, the mean over the imputations. It never includes the penalty of an s()."""
        return self._record.minus2loglik

    @property
    def aic(self) -> float:
        """NaN for a posterior or a pooled fit. It counts effective degrees of freedom, and any design effects."""
        return math.nan if self._record.posterior or self._record.pooling else aic(self._record)

    @property
    def converged(self) -> bool:
        """Whether the gradient vanishes at the estimates, and no direction curves the wrong way.

        For a sampled posterior: whether every R-hat is at most 1.1. Its notes have stricter warnings.
        """
        return self._record.converged

    @property
    def undetermined(self) -> list[str]:
        """The parameters that the data do not determine. They have no standard errors."""
        return list(self._record.undetermined)

    @property
    def notes(self) -> list[str]:
        """What was done to the data, and what the data cannot tell."""
        return notes.notes(self._record)

    def parameters(self, level: float = 0.95, *, intervals: Literal["auto", "wald"] = "auto") -> pd.DataFrame:
        """Each parameter's estimate, standard error, interval, p-value against 0, and the `method` of the interval.

        Where the likelihood is not near to quadratic that is "profile": a limit may then be infinite, and an effect's
        `p` is the likelihood ratio's. `intervals="wald"` gives Wald's interval and test for all.
        A sampled posterior has its mean, standard deviation and quantiles, and its diagnostics in place of `p`.
        """
        table = parameter_table(self._fitted, level, intervals)
        table.attrs["words"] = {"parameter": Terms.of(self._fitted).parameters}  # For `sojourn.table`.
        return table

    def hazard_ratios(self, level: float = 0.95, *, intervals: Literal["auto", "wald"] = "auto") -> pd.DataFrame:
        """The factor by which one unit of each term multiplies its transition's rate. For an s(), see `curves`."""
        table, terms, rates = (
            hazard_ratio_table(self._fitted, level, intervals),
            Terms.of(self._fitted),
            self._fitted.structure.rates,
        )
        table.attrs["words"] = {
            "transition": {own.name: terms.heading(own.name) for own in rates.owners},
            "term": {own.name: terms.term(own) for own in rates.terms()},
        }
        return table

    def smoothness(self) -> pd.DataFrame:
        """For each s(): its `owner` and `term`, its effective degrees of freedom `edf`, of which a straight line has 1,
        its `smoothness` as a formula would state it, whether that was `estimated`, and its `knots`."""
        return smoothness_table(self._fitted)

    def curves(self, level: float = 0.95, *, at: float | Iterable[float] | None = None) -> pd.DataFrame:
        """Each s() `at` some values of its argument, by default across its knots, with pointwise intervals.

        A curve is on the scale of the parameters, and is 0 at its middle knot. So in a rate, its exponential is the
        hazard ratio against that value.
        """
        return curve_table(self._fitted, level, at)

    def covariance(self) -> pd.DataFrame:
        """The covariance of the estimates, with NaN for undetermined parameters."""
        names = list(self._record.parameters)
        matrix = self._fitted.covariance_factor @ self._fitted.covariance_factor.T
        unknown = np.isin(names, self._record.undetermined)
        matrix[unknown] = matrix[:, unknown] = np.nan
        return pd.DataFrame(matrix, index=names, columns=names)

    def optima(self) -> pd.DataFrame:
        """The distinct optima that the search ended in, best first, and how many starts led to each."""
        return pd.DataFrame(
            [optimum.model_dump() for optimum in self._record.optima], columns=list(LocalOptimum.model_fields)
        )

    def to_dict(self) -> dict[str, Any]:
        """What `sojourn fit --json` prints."""
        shown = {"minus2loglik", "converged", "parameters", "undetermined", "degrees_of_freedom", "optima"}
        data = self._record.data
        extra: dict[str, Any] = {"aic": self.aic, "subjects": data.subjects, "rows": data.rows, "notes": self.notes}
        scale = time_scale_of(self.model)
        extra["unit"] = None if scale.suspected_unit(data.ranges.get(scale.column)) else scale.unit
        result: dict[str, Any] = self._record.model_dump(mode="json", include=shown) | extra
        result["intervals"] = dict(zip(self._record.parameters, interval_methods(self._record), strict=True))
        result["effective_degrees_of_freedom"] = self._record.effective_degrees_of_freedom
        result["smoothness"] = self.smoothness().to_dict("records")
        if self._record.pooling is not None:
            result |= {"aic": None, "imputations": self._record.pooling.imputations}
        posterior = self._record.posterior
        if posterior is not None:
            result |= {"aic": None, "priors": dict(posterior.priors), "pareto_k": posterior.pareto_k}
            result |= {"divergences": len(posterior.divergent) if posterior.mixing else None}
            for name, mixing in posterior.mixing.items():
                result["parameters"][name] |= mixing.model_dump()
        return result

    def save(self, path: FilePath) -> None:
        """Write the fit as JSON. An existing file is replaced only once the new one is whole."""
        write_record(self._record, path)

    def priors(self) -> pd.DataFrame:
        """The prior of each free parameter of a posterior, in words."""
        if self._record.posterior is None:
            raise InputError("A maximum-likelihood fit has no priors.")
        return pd.DataFrame(self._record.posterior.priors.items(), columns=["parameter", "prior"])

    def __repr__(self) -> str:
        return summary.as_text(self._fitted)

    def _repr_html_(self) -> str:
        return summary.as_html(self._fitted)

    def __reduce__(self) -> tuple[Any, ...]:
        """The record alone is pickled. The rest follows from it."""
        return _from_record, (self._record,)


def _from_record(record: Record) -> Fit:
    return Fit(Fitted.of(record))


def fitted_of(fit: Fit) -> Fitted:
    """The one way from the public face to what the inner layers work on."""
    return fit._fitted  # noqa: SLF001
