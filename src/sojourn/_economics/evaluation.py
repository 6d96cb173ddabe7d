"""The result of an economic analysis."""

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from sojourn._economics import ledger, tables, wording
from sojourn._economics.decision import chance_of_best, perfect_information
from sojourn._economics.runs import Run, context
from sojourn._economics.spec import BASE_CASE
from sojourn._economics.tornado import Tornado
from sojourn._economics.uncertainty import Uncertainty
from sojourn._errors import InputError, suggestion
from sojourn._types import Floats, one_or_several


@dataclass(frozen=True, eq=False)
class Findings:
    """What the report and the workbook need beside the tables."""

    run: Run
    uncertainty: Uncertainty | None
    conventions: list[str]
    cautions: list[str]

    @property
    def descriptions(self) -> list[str]:
        """They say which values are assumed, and so go with the figures."""
        scenario = self.run.scenario and f'This is the scenario "{self.run.scenario}".'
        return [own for own in (self.run.analysis.description, self.run.population.model.description, scenario) if own]

    @cached_property
    def tornado(self) -> Tornado:
        return Tornado.of(self.run, self.uncertainty)


class Evaluation:
    """The costs and QALYs of some strategies, for one person at the start; from `sojourn.economics`.

    Figures are discounted. They are at the point values, or with `probabilistic` the means of the draws, with
    intervals. A ratio is then that of the means.
    """

    def __init__(self, findings: Findings) -> None:
        self._findings, self._run = findings, findings.run
        self._names, self._threshold = list(self._run.analysis.strategies), self._run.analysis.threshold

    def table(self, *, probabilistic: bool = False) -> pd.DataFrame:
        """Each strategy's `name`, `life_years`, `qalys`, `cost` and `net_benefit`.

        `dominance` says what rules it out, if anything. If nothing does, `icer` is against the next cheaper such one.
        """
        if not probabilistic:
            return tables.strategies(self._names, self._run.point, self._threshold)
        known = self._uncertainty
        table = tables.strategies(self._names, known.drawn, self._threshold)
        return tables.with_intervals(table, tables.by_strategy(known.every, self._threshold), known.interval)

    def comparisons(self, against: str | None = None, *, probabilistic: bool = False) -> pd.DataFrame:
        """Each strategy less one of them, by default the first, with the `icer` and a `verdict` on how to read it.

        `threshold_price` is the yearly price at which its net benefit is that of the other. `probability` is the share
        of draws in which it is greater.
        """
        other = self._place(against)
        if not probabilistic:
            return tables.comparisons(self._names, self._run.point, self._threshold, other)
        known = self._uncertainty
        table = tables.comparisons(self._names, known.drawn, self._threshold, other)
        figures = tables.differences(known.every, self._threshold, other)
        gains = figures["net_benefit"][:, known.random]
        table["probability"] = (gains > 0).mean(axis=1) + (gains == 0).mean(axis=1) / 2
        return tables.with_intervals(table, figures, known.interval)

    def breakdown(self) -> pd.DataFrame:
        """`outcome`, `part`, `strategy` and `value`: years by state and setting, and each source of QALYs and cost."""
        parts = [ledger.breakdown(own) for own in self._run.accounts]
        keys = [key for key in parts[0] if any(own[key] for own in parts)]
        rows = [(*key, name, own[key]) for key in keys for name, own in zip(self._names, parts, strict=True)]
        return pd.DataFrame(rows, columns=["outcome", "part", "strategy", "value"])

    def trace(self) -> pd.DataFrame:
        """The `share` in each `state`, `setting` and phase of `treatment`, by `strategy` and `year`."""
        return _by("strategy", {own.pathway.name: ledger.trace(own) for own in self._run.accounts})

    def draws(self) -> pd.DataFrame:
        """`draw`, `strategy`, `life_years`, `qalys` and `cost`; then each input that is drawn, and each parameter."""
        known, source = self._uncertainty, self._run.population.values
        drawn = {name: own[known.random] for name, own in known.samples.uncertain.items() if np.ptp(own)}
        if source.fit is not None:
            drawn |= dict(zip(source.structure.names, known.samples.parameters[known.random].T, strict=True))
        strategy, draw = np.indices(known.drawn.cost.shape).reshape(2, -1, order="F")
        columns = {name: getattr(known.drawn, name)[strategy, draw] for name in ("life_years", "qalys", "cost")}
        columns |= {name: own[draw] for name, own in drawn.items()}
        return pd.DataFrame({"draw": draw + 1, "strategy": np.array(self._names, object)[strategy], **columns})

    def acceptability(self, thresholds: float | Iterable[float] | None = None) -> pd.DataFrame:
        """By `threshold` and `strategy`, the `probability` of the greatest net benefit.

        `frontier` marks the one with the greatest mean, which need not be the likeliest.
        """
        drawn, rows = self._uncertainty.drawn, []
        for threshold in self._thresholds(thresholds):
            net_benefit = threshold * drawn.qalys - drawn.cost
            chances, best = chance_of_best(net_benefit), net_benefit.mean(axis=1).argmax()
            rows += [(threshold, name, chances[own], own == best) for own, name in enumerate(self._names)]
        return pd.DataFrame(rows, columns=["threshold", "strategy", "probability", "frontier"])

    def value_of_information(self, thresholds: float | Iterable[float] | None = None) -> pd.DataFrame:
        """By `threshold`, what perfect information is worth for one person: `evpi`, with its Monte Carlo `se`."""
        drawn = self._uncertainty.drawn
        rows = [(own, *perfect_information(own * drawn.qalys - drawn.cost)) for own in self._thresholds(thresholds)]
        return pd.DataFrame(rows, columns=["threshold", "evpi", "se"])

    def tornado(self, against: str | None = None) -> pd.DataFrame:
        """For each `strategy` and `input`, the gain in net benefit and the ratio at the input's `low` and `high`."""
        other, tornado = self._place(against), self._findings.tornado
        chosen = {name: own for own, name in enumerate(self._names) if own != other}
        return _by("strategy", {name: tornado.table(own, other, self._threshold) for name, own in chosen.items()})

    def scenarios(self, against: str | None = None) -> pd.DataFrame:
        """The comparisons of the base case and of each `scenario`, at their point values."""
        found = {self._run.scenario or BASE_CASE: self.comparisons(against)}
        for name in self._run.scenarios:
            found[name] = self._in_scenario(name, against)
        return _by("scenario", found)

    def _in_scenario(self, name: str, against: str | None) -> pd.DataFrame:
        run = self._run.under(name)
        with context(f'In the scenario "{name}"'):
            findings = Findings(run, None, run.checked(), [])
            run.caution_if_same(self._run)
            return Evaluation(findings).comparisons(against)

    @property
    def _uncertainty(self) -> Uncertainty:
        if self._findings.uncertainty is None:
            raise InputError("There are no draws. They need a fit or an input with a distribution, and draws above 0.")
        return self._findings.uncertainty

    def _place(self, strategy: str | None) -> int:
        if strategy is not None and strategy not in self._names:
            raise InputError(f'There is no strategy "{strategy}". {suggestion(strategy, self._names)}')
        return 0 if strategy is None else self._names.index(strategy)

    def _thresholds(self, given: Any) -> Floats:
        """By default from 0 to past the analysis's own, and past the ratios on the frontier unless they are vast."""
        if given is None:
            steepest = self.table(probabilistic=True)["icer"].fillna(0).max()
            most = 2 * np.clip(steepest, self._threshold, 10 * self._threshold)
            return np.union1d(MaxNLocator(100, steps=[1, 2, 5, 10]).tick_values(0, most), self._threshold)
        try:
            thresholds = np.array(one_or_several(given), float)
        except (TypeError, ValueError):
            thresholds = np.array([np.nan])
        if thresholds.ndim != 1 or not ((thresholds >= 0) & (thresholds < np.inf)).all():
            raise InputError(f"Thresholds must be numbers from 0 up, but are {given!r}.")
        return thresholds

    def __repr__(self) -> str:
        parts = []
        for probabilistic in (False, True)[: 1 + (self._findings.uncertainty is not None)]:
            parts.append(f"{wording.basis(self._findings.uncertainty if probabilistic else None)}:")
            parts[-1] += "\n" + wording.strategies(self.table(probabilistic=probabilistic)).to_string(index=False)
            parts.append(wording.comparisons(self.comparisons(probabilistic=probabilistic)).to_string())
        lines = [*findings_in_words(self), *self._findings.conventions]
        return "\n\n".join([*parts, "\n".join(textwrap.fill(line, 100) for line in lines)])


def findings_of(evaluation: Evaluation) -> Findings:
    if not isinstance(evaluation, Evaluation):
        raise InputError(f"This needs the result of sojourn.economics, not {type(evaluation).__name__}.")
    return evaluation._findings  # noqa: SLF001


def findings_in_words(evaluation: Evaluation) -> list[str]:
    """From the draws, if there are any."""
    findings = findings_of(evaluation)
    analysis, drawn = findings.run.analysis, findings.uncertainty is not None
    threshold, table = analysis.threshold, evaluation.table(probabilistic=drawn)
    unit = f" {analysis.currency}".rstrip()
    best = table["name"][table["net_benefit"].argmax()]
    lead = f'At {wording.money(threshold)}{unit} for a QALY, "{best}" has the greatest'
    lines = [wording.in_a_sentence(own, unit) for own in evaluation.comparisons(probabilistic=drawn).to_dict("records")]
    if not drawn:
        return [*lines, f"{lead} net benefit."]
    chance = evaluation.acceptability(threshold).set_index("strategy")["probability"][best]
    worth = evaluation.value_of_information(threshold).iloc[0]
    return [
        *lines,
        f"{lead} mean net benefit, and is best in {chance:.1%} of the draws. Perfect information would be worth "
        f"{wording.money(worth['evpi'])}{unit} for each person (Monte Carlo error {wording.money(worth['se'])}).",
    ]


def _by(column: str, parts: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(parts, names=[column]).reset_index(level=0).reset_index(drop=True)
