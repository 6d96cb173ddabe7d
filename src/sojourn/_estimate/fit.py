"""The result of fitting a model."""

import math
import re
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sojourn._errors import InputError, warn
from sojourn._estimate import summary
from sojourn._estimate.intervals import half_width, tails, two_sided_p
from sojourn._estimate.record import Record, write_record
from sojourn._files import FilePath
from sojourn._likelihood.structure import Structure
from sojourn._model.spec import Model, require_continuous, time_scale_of
from sojourn._types import Floats


class Fit:
    """A fitted model, from `sojourn.fit` or `sojourn.load`. It cannot be changed.

    Parameters are on the log or log-odds scale, with covariates uncentred and time in the data's units.
    """

    def __init__(self, record: Record) -> None:
        self._record = record

    @property
    def model(self) -> Model:
        return self._record.model

    @property
    def minus2loglik(self) -> float:
        return self._record.minus2loglik

    @property
    def aic(self) -> float:
        """NaN for a posterior. Under sampling weights, it allows for their design effects."""
        return math.nan if self._record.posterior else self._record.aic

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
        return summary.notes(self._record)

    def parameters(self, level: float = 0.95) -> pd.DataFrame:
        """Each parameter's estimate, standard error, interval, and the p-value of a Wald test against 0.

        A sampled posterior has its mean, standard deviation and quantiles, and its diagnostics in place of `p`.
        """
        if self._record.uncertainty == "bootstrap" and level != 0.95:  # The notes speak for that level.
            for caution in summary.too_few_refits(self._record, level):
                warn(caution)
        values = self._record.parameters.values()
        error = np.array([np.nan if value.se is None else value.se for value in values])
        lower, upper = interval(self._estimates, error, self._draws, level)
        p_values = [two_sided_p(x / se) if se > 0 else np.nan for x, se in zip(self._estimates, error, strict=True)]
        columns = {"estimate": self._estimates, "se": error, "lower": lower, "upper": upper, "p": p_values}
        table = pd.DataFrame({"parameter": list(self._record.parameters), **columns})
        if (posterior := self._record.posterior) is None:
            return table
        mixing = pd.DataFrame([own.model_dump() for own in posterior.mixing.values()], dtype=float)
        return pd.concat([table.drop(columns="p"), mixing], axis=1)

    def hazard_ratios(self, level: float = 0.95) -> pd.DataFrame:
        """The factor by which one unit of each term multiplies its transition's rate."""
        require_continuous(self.model, "A hazard ratio")
        rates = self._structure.rates
        # Without a constant, the levels of a category are rates and not ratios.
        levels = np.array([bool(re.fullmatch(r"[^:]*\[(?!T\.)[^:]*\]", name)) for name in rates.columns])
        has_constant = np.isin(rates.owner, rates.owner[rates.column == 0])
        effects = (rates.column > 0) & (has_constant | ~levels[rates.column])
        table = self.parameters(level).iloc[rates.parameter[effects]]
        with np.errstate(over="ignore"):
            ratios = {name: np.exp(table[name].to_numpy()) for name in ("estimate", "lower", "upper")}
        ratios["estimate"][table["se"].isna()] = np.nan
        labels = {
            "transition": [rates.owners[owner].name for owner in rates.owner[effects]],
            "term": [rates.columns[column] for column in rates.column[effects]],
        }
        return pd.DataFrame({**labels, **ratios} | ({"p": table["p"].to_numpy()} if "p" in table else {}))

    def covariance(self) -> pd.DataFrame:
        """The covariance of the estimates, with NaN for undetermined parameters."""
        names = list(self._record.parameters)
        matrix = self._spread @ self._spread.T
        unknown = np.isin(names, self._record.undetermined)
        matrix[unknown] = matrix[:, unknown] = np.nan
        return pd.DataFrame(matrix, index=names, columns=names)

    def optima(self) -> pd.DataFrame:
        """The distinct optima that the search ended in, best first, and how many starts led to each."""
        return pd.DataFrame([optimum.model_dump() for optimum in self._record.optima])

    def to_dict(self) -> dict[str, Any]:
        """What `sojourn fit --json` prints."""
        shown = {"minus2loglik", "converged", "parameters", "undetermined", "degrees_of_freedom", "optima"}
        data = self._record.data
        extra: dict[str, Any] = {"aic": self.aic, "subjects": data.subjects, "rows": data.rows, "notes": self.notes}
        scale = time_scale_of(self.model)
        extra["unit"] = None if scale.suspected_unit(data.ranges.get(scale.column)) else scale.unit
        result: dict[str, Any] = self._record.model_dump(mode="json", include=shown) | extra
        if (posterior := self._record.posterior) is not None:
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
        return summary.as_text(self._record, self._structure, self.parameters())

    def _repr_html_(self) -> str:
        return summary.as_html(self._record, self._structure, self.parameters())

    def __getstate__(self) -> dict[str, Any]:
        return {"_record": self._record}

    @cached_property
    def _structure(self) -> Structure:
        structure = Structure.of(self.model, self._record.encoding)
        if structure.names != list(self._record.parameters):
            raise InputError("The saved fit is damaged: its parameters are not those of its model.")
        return structure

    @cached_property
    def _estimates(self) -> Floats:
        return np.array([value.estimate for value in self._record.parameters.values()])

    @cached_property
    def _spread(self) -> Floats:
        return np.array(self._record.spread, ndmin=2)

    @cached_property
    def _draws(self) -> Floats | None:
        return None if self._record.draws is None else np.array(self._record.draws)


def interval(estimates: Floats, error: Floats, draws: Floats | None, level: float) -> tuple[Floats, Floats]:
    """From the quantiles of any draws, and otherwise Wald's. NaN where the standard error is."""
    if draws is None:
        return estimates - half_width(level) * error, estimates + half_width(level) * error
    lower, upper = np.where(np.isnan(error), np.nan, np.quantile(draws, tails(level), axis=0))
    return lower, upper
