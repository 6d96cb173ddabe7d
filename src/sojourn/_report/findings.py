"""What a fit found, in plain sentences."""

import numpy as np

from sojourn._data.visits import Visits
from sojourn._errors import count
from sojourn._inference.estimates import hazard_ratio_table
from sojourn._model.rules import rules_of
from sojourn._model.spec import time_scale_of
from sojourn._model.words import in_a_sentence
from sojourn._printing.terms import Terms
from sojourn._report.tables.cells import Digits
from sojourn._saved.fitted import Fitted

_MOST_EFFECTS = 8


def of_the_data(fit: Fitted, visits: Visits) -> str:
    spans = visits.time[visits.last] - visits.time[visits.first]
    unit = time_scale_of(fit.model).in_words(visits.extent)[1]
    followed = f", and were followed for a median of {Digits().cell(float(np.median(spans)))} {unit}"
    return f"{count(len(spans), 'subject')} gave {count(len(visits.time), 'row')}{followed * bool(np.median(spans))}."


def of_the_effects(fit: Fitted) -> list[str]:
    """Those that can be read alone, and whose intervals leave out 1. It says how many do not."""
    if not rules_of(fit.model).has_rates or fit.record.uncertainty == "prior":
        return []
    terms, rates = Terms.of(fit), fit.structure.rates
    by_name = {(term.heading, term.name): term for term in rates.terms()}
    ratios, clear = hazard_ratio_table(fit, 0.95, "auto"), dict[str, list[str]]()
    alone = 0
    for row in ratios.to_dict("records"):
        term = by_name[row["transition"], row["term"]]
        if (
            terms.shares_a_covariate(rates, term)
            or not terms.has_baseline(rates, term.owner)
            or row["method"] == "fixed"
        ):
            continue
        alone += 1
        if row["lower"] > 1 or row["upper"] < 1:
            figure = Digits().cell(row["estimate"], row["lower"], row["upper"], ratio=True)
            clear.setdefault(terms.term(term), []).append(f"{figure} on {terms.heading(term.heading)}")
    named = list(clear)[:_MOST_EFFECTS]
    lines = [f"For {in_a_sentence(name)}, the hazard ratio is {', '.join(clear[name])}." for name in named]
    shown, found = (sum(len(clear[name]) for name in own) for own in (named, clear))
    rest = {
        "whose 95% interval holds 1, or is undetermined": alone - found,
        "whose interval leaves out 1": found - shown,
        "fixed, or not to be read apart from other terms": len(ratios) - alone,
    }
    others = "; ".join(f"{number} {what}" for what, number in rest.items() if number)
    return [*lines, *[f"{'Other hazard' if lines else 'Hazard'} ratios: {others}."] * bool(others)]
