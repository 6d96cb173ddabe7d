"""The table of one fit, or of several side by side."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from sojourn._errors import InputError
from sojourn._inference.design_effects import aic
from sojourn._inference.estimates import parameter_table
from sojourn._inference.preconditions import require_comparable, require_converged
from sojourn._likelihood.curves import curves_of, in_curves
from sojourn._likelihood.design_matrix import LinearPredictor, Term
from sojourn._model.expression import names_in
from sojourn._model.families import FAMILIES
from sojourn._model.formula import LIFE_TABLE
from sojourn._model.groups import INTERCEPT
from sojourn._model.rules import rules_of
from sojourn._model.spec import graph_of, time_scale_of
from sojourn._model.words import capitalised, in_a_sentence
from sojourn._printing.digits import p_text
from sojourn._printing.notes import notes_to_show
from sojourn._printing.summary import source_of_intervals
from sojourn._printing.terms import Terms, other_parameter
from sojourn._report.tables.cells import UNDETERMINED, Digits
from sojourn._saved.fitted import Fitted

SHARED, TIED = "\u2020", "\u2021"


class Panel(NamedTuple):
    title: str
    measure: str


HAZARD_RATIOS = Panel("Transition", "Hazard ratio")
FACTORS = Panel("Rates with no constant", "Factor of the rate")  # Some of their terms stand in for it.


class Entry(NamedTuple):
    panel: Panel
    group: str
    name: str
    figure: str
    p: str = ""


@dataclass(frozen=True, eq=False)
class FitColumn:
    fit: Fitted
    terms: Terms
    level: float
    digits: Digits
    notes: list[str] = field(default_factory=list)  # Grows as the entries are made.
    _baselines: dict[str, list[str]] = field(default_factory=dict)  # Likewise: the transitions, by where theirs is.

    @property
    def interval(self) -> str:
        return f"{100 * self.level:g}% {'CrI' if self.fit.record.posterior else 'CI'}"

    @property
    def transitions(self) -> list[str]:
        return [self.terms.heading(owner.name) for owner in self.fit.structure.rates.owners]

    def entries(self) -> list[Entry]:
        require_converged(self.fit)
        table, curved = parameter_table(self.fit, self.level).to_dict("records"), in_curves(self.fit.structure)
        found: list[Entry] = []
        for predictor in self.fit.structure.predictors:
            own = [term for term in predictor.terms() if not curved[term.parameter]]
            for _, terms in groupby(own, key=lambda term: term.heading):
                found += self._of_owner(predictor, list(terms), table)
        for curve in curves_of(self.fit.structure):
            panel = HAZARD_RATIOS if curve.predictor is self.fit.structure.rates else self._panel(curve.predictor)
            name = f"{self.terms.words.covariate(curve.argument)}, as a smooth curve"
            found.append(Entry(panel, self.terms.heading(curve.owner), name, "see its figure"))
        self.terms.caution()
        return list(dict.fromkeys(found))

    def _of_owner(self, predictor: LinearPredictor, terms: list[Term], table: list[Any]) -> Iterator[Entry]:
        group, is_rate = self.terms.heading(terms[0].heading), predictor is self.fit.structure.rates
        has_constant = any(term.column == INTERCEPT for term in terms)
        each = [self.terms.phrases(predictor, term.owner, term.column) for term in terms]
        for term, phrases in zip(terms, each, strict=True):
            row, name = table[term.parameter], self.terms.term(term)
            panel, exponential = self._panel(predictor), predictor.group.exponential is not None
            is_level = not has_constant and bool(phrases) and all(own.is_level for own in phrases)
            is_baseline = term.name == INTERCEPT or is_level
            if term.column == INTERCEPT and term.name != INTERCEPT:
                name, exponential = capitalised(other_parameter(term.name)), True
            elif is_rate and is_baseline:
                yield self._baseline(predictor, terms, term, row)
                continue
            elif is_rate:
                panel = HAZARD_RATIOS if self.terms.has_baseline(predictor, term.owner) else FACTORS
            elif is_baseline and len(terms) == 1 + len(self._others(predictor)):
                name = "Odds" if exponential else "Constant"
            if len(phrases) == 1 and phrases[0].reference:
                yield Entry(panel, group, phrases[0].reference, f"{int(exponential)} (reference)")
            figure = self._figure(row, exponential, exponential and term.column != INTERCEPT)
            p = "" if term.column == INTERCEPT or is_level else p_text(row.get("p", math.nan))
            yield Entry(panel, group, name, figure + self._marks(predictor, term), p)

    def _others(self, predictor: LinearPredictor) -> tuple[str, ...]:
        markers = self.fit.structure.markers
        return next(
            (FAMILIES[self.fit.model.markers[name].family].others for name in markers if markers[name] is predictor), ()
        )

    def _panel(self, predictor: LinearPredictor) -> Panel:
        title, _, how = predictor.group.title.partition(": ")
        if how:
            self.notes.append(f"{title}: {how}.")
        for name, own in self.fit.structure.markers.items():
            if own is predictor:
                family = self.fit.model.markers[name].family
                link = {"number": "its own scale", "positive": "the log scale", "probability": "the log-odds scale"}
                title = self.terms.words.covariate(name)
                self.notes.append(f"{title} is {family}, with coefficients on {link[FAMILIES[family].natural]}.")
        measure = {"odds or ratio": "Odds, or odds ratio", "sd": "Estimate"}
        return Panel(title, measure.get(predictor.group.exponential or "", "Coefficient"))

    def _baseline(self, predictor: LinearPredictor, terms: list[Term], term: Term, row: Any) -> Entry:
        scale, offsets = time_scale_of(self.fit.model), term.owner.formula.offsets
        extent, name = self.fit.record.data.ranges.get(scale.column), self.terms.heading(term.heading)
        phrases = [own for other in terms for own in self.terms.phrases(predictor, other.owner, other.column)]
        zeros = [own.zero for own in phrases if not own.is_level]
        if not all(zeros) or any(curve.owner == term.heading for curve in curves_of(self.fit.structure)):
            self._baselines.setdefault("where every term is 0, which may be no one's value", []).append(name)
        elif zeros:
            self._baselines.setdefault(f"at {', '.join(dict.fromkeys(map(in_a_sentence, zeros)))}", []).append(name)
        for own in phrases:
            if own.zero_is_outside:
                self.notes.append(f"{own.zero} is far outside the data. Centring it would give a more useful baseline.")
        size, measure = 1.0, f"Rate per {scale.in_words(extent)[0]}"
        if offsets:
            measure = "Times the " + (
                "life table's" if any(LIFE_TABLE in names_in(own) for own in offsets) else "offset"
            )
        elif (scale.suspected_unit(extent) or scale.unit) in ("days", "weeks"):
            size, measure = 1000.0, f"Rate per 1,000 {scale.in_words(extent)[1]}"
        if term.column != INTERCEPT:
            name += f": {self.terms.term(term)}"
        scaled = row | {key: row[key] + math.log(size) for key in ("estimate", "lower", "upper")}
        figure = self._figure(scaled, True, False) + self._marks(predictor, term)
        return Entry(Panel("Baseline rates", measure), "", name, figure)

    def _figure(self, row: Any, exponential: bool, ratio: bool) -> str:
        figures = np.array([row["estimate"], row["lower"], row["upper"]])
        if row["parameter"] in self.fit.record.undetermined:
            figures[0] = np.nan
            if not np.isfinite(figures).any():
                return UNDETERMINED
        with np.errstate(over="ignore"):
            estimate, lower, upper = np.exp(figures) if exponential else figures
        if row["method"] == "fixed":
            return f"{estimate:.4g} (fixed)"
        return self.digits.cell(estimate, lower, upper, ratio)

    def _marks(self, predictor: LinearPredictor, term: Term) -> str:
        marks, ties = "", self.fit.structure.ties
        if self.terms.shares_a_covariate(predictor, term):
            marks += SHARED
            self.notes.append(f"{SHARED} Not the covariate's whole effect, since it is in other terms too.")
        if ties.group[term.parameter] >= 0 and (ties.group == ties.group[term.parameter]).sum() > 1:
            marks += TIED
            self.notes.append(f"{TIED} Tied to another by a constraint.")
        return f" {marks}".rstrip()

    def events(self) -> dict[str, str]:
        """By the heading of each transition."""
        changes, model = self.fit.record.data.changes, self.fit.model
        if not rules_of(model).has_rates:
            return {}
        if changes is None:
            self.notes.append("This fit holds no counts of events. A new fit would.")
            return {}
        direct = {name: changes[name] for name in graph_of(model).transitions if name in changes}
        if direct:
            how = {"sampling": ", unweighted", "none": ""}.get(self.fit.record.data.weights, ", weighted")
            note = f"Events are changes from one definite record of a state to the next{how}."
            if not model.data.continuous:
                note += " The model also allows for moves that were not seen."
            if other := sum(changes.values()) - sum(direct.values()):
                note += f" Another {other:,.10g} were between states with no direct transition."
            self.notes.append(note)
        return {self.terms.heading(name): f"{count:,.10g}" for name, count in direct.items()}

    def totals(self) -> dict[str, str]:
        record = self.fit.record
        found = {"Subjects": f"{record.data.subjects:,}", "Free parameters": str(record.degrees_of_freedom)}
        if record.posterior or record.pooling:
            return found
        if record.data.weights != "sampling":  # Its size would be that of the weights.
            found["-2 log-likelihood"] = f"{record.minus2loglik:,.1f}"
        return found | {"AIC": "" if math.isnan(aic(record)) else f"{aic(record):,.1f}"}

    def last_notes(self) -> list[str]:
        record = self.fit.record
        profiled = "Where Wald's interval would not hold, the interval and p are the profile likelihood's."
        baselines = [f"{where} for {', '.join(dict.fromkeys(names))}" for where, names in self._baselines.items()]
        baselines = list(self._baselines) if len(baselines) == 1 else baselines
        lines = [f"Baseline rates are {'; '.join(baselines)}." * bool(baselines), *self.notes]
        lines += [source_of_intervals(record), profiled * bool(record.profiles)]
        if record.posterior:
            lines.append("A rate or a ratio is the exponential of that mean or mode.")
        return list(dict.fromkeys(filter(None, [*lines, *notes_to_show(record), record.model.description])))


def are_comparable(fits: list[Fitted]) -> bool:
    """Those that have a likelihood to compare."""
    maxima = [own for own in fits if not (own.record.posterior or own.record.pooling)]
    try:
        for other in maxima[1:]:
            require_comparable(maxima[0], other)
    except InputError:
        return False
    return True
