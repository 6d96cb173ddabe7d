"""Simulation studies: how estimates and intervals behave when the truth is known."""

import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sojourn._bayes.options import SamplingOptions
from sojourn._bayes.posterior import posterior_fit
from sojourn._data.read_visits import read_visits
from sojourn._errors import SojournError, SojournWarning, count
from sojourn._inference.default_intervals import checked_fit
from sojourn._inference.estimates import parameter_table
from sojourn._inference.maximum_likelihood import fit_of
from sojourn._inference.profiling import profile_limits
from sojourn._inference.subspace import Subspace
from sojourn._likelihood.structure import Structure
from sojourn._model.evaluate import Encoding
from sojourn._model.expression import is_smooth
from sojourn._model.formula import Formula
from sojourn._model.owners import groups_of
from sojourn._model.spec import Model
from sojourn._optimise.maximise import maximise
from sojourn._predict.estimate import Estimate
from sojourn._printing.digits import number
from sojourn._progress import silent
from sojourn._saved.fitted import Fitted

_FIGURES = ["estimate", "se", "lower", "upper"]


@dataclass(frozen=True)
class Replicate:
    """One simulated cohort and its fit, as plain data."""

    make_cohort: Callable[[np.random.Generator], pd.DataFrame]
    analysis: Model
    encoding: Encoding  # The truth's values are for its own reference levels, centres and knots.
    quantities: Mapping[str, Callable[[Fitted], Estimate]]
    intervals: str
    sampling: SamplingOptions | None
    level: float
    seed: int

    def __call__(self, replicate: int) -> dict[str, Any]:
        with warnings.catch_warnings(action="ignore", category=SojournWarning):
            data = self.make_cohort(np.random.default_rng([self.seed, replicate]))
            try:
                return self._analyse(data, replicate)
            except SojournError as error:
                return {"failure": str(error), "figures": {}}

    def identity(self) -> object:
        """What the results depend on. The first cohort stands for the way that cohorts are made."""
        first = pd.util.hash_pandas_object(self.make_cohort(np.random.default_rng([self.seed, 0]))).sum()
        settings = list(self.quantities), self.intervals, self.sampling, self.level, self.seed
        return int(first), self.analysis.model_dump_json(), settings

    def _analyse(self, data: pd.DataFrame, replicate: int) -> dict[str, Any]:
        visits = read_visits(self.analysis, data)
        structure = Structure.learned(self.analysis, visits, self.encoding)
        if self.sampling is not None:
            fit = posterior_fit(structure, visits, self.sampling, seed=replicate, workers=1, report=silent)
        else:
            found = maximise(structure, visits)
            fit = checked_fit(found, seed=0) if self.intervals == "auto" else fit_of(found, seed=0)
        if not fit.record.converged:
            failure = "No optimum was reached." if fit.draws is None else "The chains did not mix."
            return {"failure": failure, "figures": {}}
        table = parameter_table(fit, self.level).set_index("parameter")[_FIGURES]
        if self.intervals == "profile":
            space = Subspace.whole(found.problem, found.optimum)
            table[["lower", "upper"]] = profile_limits(fit, space, list(range(len(table))), self.level, silent)[0]
        table = pd.concat([table, *(figures_of(name, quantity(fit)) for name, quantity in self.quantities.items())])
        return {"failure": None, "figures": dict(zip(table.index, table.to_numpy().tolist(), strict=True))}


def moved_by_curves(truth: Structure, analysis: Model) -> list[str]:
    """The true parameters that mean something else in the analysis, since only one of the two has some s().

    A curve is 0 at its middle knot, so the term that carries its level holds there.
    """
    formulas = {owner.name: owner.formula for group in groups_of(analysis) for owner in group.owners}
    moved = []
    for predictor in truth.predictors:
        for term in predictor.terms():
            levels = _levels_of_unshared_curves(term.owner.formula, formulas.get(term.owner.name, term.owner.formula))
            product = predictor.products[predictor.owners.index(term.owner)][term.column]
            if {text for text, _ in product} in levels:
                moved.append(truth.names[term.parameter])
    return moved


def _levels_of_unshared_curves(one: Formula, other: Formula) -> list[set[str]]:
    """For each term with such a curve, its other factors."""
    factors = one.factors | other.factors
    curves = {text for text in one.factors.keys() ^ other.factors.keys() if is_smooth(factors[text])}
    products = [{factor.expr for factor in term.factors} for term in (*one.terms, *other.terms)]
    return [product - curves for product in products if product & curves]


def figures_of(name: str, estimate: Estimate) -> pd.DataFrame:
    """A row for each figure, named by the quantity and by the labels that tell its rows apart."""
    table, draws = estimate.table(), estimate.draws
    labels = table.iloc[:, :-3].loc[:, lambda frame: frame.nunique() > 1].astype(str)
    table["se"] = np.where(table["lower"].isna(), np.nan, draws.std(axis=1, ddof=1) if draws.size else np.nan)
    table.index = pd.Index([f"{name}: {', '.join(row)}" if len(row) else name for row in labels.to_numpy()])
    return table[_FIGURES]


class Study:
    """The results of `sojourn.study`."""

    def __init__(self, truth: dict[str, float], parameters: list[str], results: list[dict[str, Any]]) -> None:
        self._truth = truth
        self._parameters = parameters
        self._results = results

    def failures(self) -> pd.DataFrame:
        """Each replicate whose fit failed, and why."""
        rows = [(index, result["failure"]) for index, result in enumerate(self._results) if result["failure"]]
        return pd.DataFrame(rows, columns=["replicate", "reason"])

    def replicates(self) -> pd.DataFrame:
        """Every figure of every replicate that did not fail."""
        rows = [(i, name, *row) for i, result in enumerate(self._results) for name, row in result["figures"].items()]
        return pd.DataFrame(rows, columns=["replicate", "name", *_FIGURES]).astype(dict.fromkeys(_FIGURES, float))

    def table(self, exponentiate: bool = False) -> pd.DataFrame:
        """A row for each parameter and quantity. `exponentiate` gives rates, odds and ratios for their logarithms.

        `model_se` is the median over replicates. `coverage` is among the replicates that gave an interval, with
        Monte Carlo error `coverage_se`; `no_interval` counts the others, and `failed` the fits that failed.
        `width` is the median of the intervals'.
        """
        rows, failed = [], len(self.failures())
        groups = dict(iter(self.replicates().groupby("name", sort=False)))
        for name in groups or self._truth:
            own = groups.get(name, self.replicates())
            truth = self._truth.get(str(name), np.nan)
            estimate = own["estimate"]
            error = own["se"]
            bounded = own.dropna(subset=["lower", "upper"])
            covered = ((bounded["lower"] <= truth + 1e-12) & (truth - 1e-12 <= bounded["upper"])).mean()
            coverage = np.nan if np.isnan(truth) else covered
            lower, upper = bounded["lower"], bounded["upper"]
            with np.errstate(all="ignore"):
                if exponentiate and (name in self._parameters or name not in self._truth):
                    truth, estimate, error = np.exp(truth), estimate.map(np.exp), estimate.map(np.exp) * error
                    lower, upper = lower.map(np.exp), upper.map(np.exp)
                rows.append(
                    {
                        "name": name,
                        "truth": truth,
                        "mean": estimate.mean(),
                        "median": estimate.median(),
                        "bias": estimate.mean() - truth,
                        "empirical_se": estimate.std(),
                        "model_se": error.dropna().median(),
                        "coverage": coverage,
                        "coverage_se": np.sqrt(coverage * (1 - coverage) / max(len(bounded), 1)),
                        "no_interval": len(self._results) - failed - len(bounded),
                        "failed": failed,
                        "width": (upper - lower).median(),
                    }
                )
        return pd.DataFrame(rows)

    def __repr__(self) -> str:
        return printed_study(self, len(self._results))


def printed_study(study: Study, cohorts: int, exponentiate: bool = False) -> str:
    shown = study.table(exponentiate).drop(columns=["coverage_se", "failed"])
    shown = shown.assign(**{str(name): shown[name].map(number) for name in shown.select_dtypes(float)})
    reasons = Counter(study.failures()["reason"])
    lines = [f"{count(cohorts, 'simulated cohort')}; {count(reasons.total(), 'fit')} failed."]
    lines += [f"  {times} x {reason}" for reason, times in reasons.most_common(5)]
    return "\n".join([*lines, shown.to_string(index=False)])
