"""A fit's summary, for a terminal and for a notebook."""

import html
import math
import textwrap
from typing import Any, NamedTuple

import pandas as pd

from sojourn._errors import count, listing
from sojourn._estimate.intervals import tails
from sojourn._estimate.record import Record
from sojourn._likelihood.structure import Linear, Structure
from sojourn._model.spec import time_scale_of

_SOURCES = {
    "hessian": "Standard errors from the Hessian.",
    "robust": "Robust standard errors, with subjects as clusters.",
    "bootstrap": "Standard errors and percentile intervals from a bootstrap over subjects.",
    "posterior": "Posterior means, standard deviations and central intervals.",
    "mode": "Posterior mode, with a normal approximation.",
    "prior": "THE PRIOR ALONE: the outcomes were not used.",
}
_WEIGHTS = {"frequency": " Weights count identical subjects.", "sampling": " Weights are sampling weights."}


class _Section(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]  # A row of one cell names the owner of the rows below it.


def alarms(record: Record) -> list[str]:
    """Signs that the calculation itself did not succeed."""
    posterior, notes = record.posterior, []
    if posterior is None or not posterior.mixing:
        if not record.converged:
            notes.append(
                "No optimum was reached, so these estimates must not be used. The likelihood may rise without end, "
                "as when a rate has too few events for its covariates. Simplify the model, or add constraints."
            )
        if posterior and (posterior.pareto_k or 0) > 0.7:
            notes.append(
                f"The normal approximation is poor (Pareto k is {posterior.pareto_k:.2f}, above 0.7), "
                "so its intervals may be wrong. Sample the posterior instead."
            )
        return notes
    mixing = {name: own for name, own in posterior.mixing.items() if own.r_hat is not None}
    if high := [name for name, own in mixing.items() if (own.r_hat or 1) >= 1.01]:
        verdict = "are not yet reliable" if record.converged else "must not be used"
        worst = max(own.r_hat or 1 for own in mixing.values())
        notes.append(
            f"The chains disagree on {listing(high, 4)} (R-hat up to {worst:.3f}), so the draws {verdict}. Draw more."
        )
    if few := [name for name, own in mixing.items() if min(own.ess or 0, own.ess_tail or 0) < 400]:
        notes.append(f"The effective size is below 400 for {listing(few, 4)}, so intervals are rough. Draw more.")
    if posterior.divergent:
        notes.append(
            f"{count(len(posterior.divergent), 'draw')} diverged, so part of the posterior may have been missed. "
            "Raise target_accept towards 1, or give tighter priors."
        )
    return notes


def cautions(record: Record) -> list[str]:
    """What a reader must know before using the estimates."""
    notes = [*alarms(record), *record.findings, *too_few_refits(record, 0.95)]
    if len(record.optima) > 1:
        own, *others = sorted(record.optima, key=lambda optimum: not optimum.chosen)
        gap = min(optimum.minus2loglik for optimum in others) - own.minus2loglik
        rival = f"the next is {gap:.2f} worse" if gap > 0 else f"one that reached no optimum is {-gap:.2f} better"
        measure = "-2 log density" if record.posterior else "-2 log-likelihood"
        notes.append(
            f"{sum(optimum.starts for optimum in record.optima)} starts ended in {len(record.optima)} places. "
            f"{own.starts} reached this optimum, and {rival} in {measure}. More starts could find a better one."
        )
    return notes


def too_few_refits(record: Record, level: float) -> list[str]:
    """The most extreme of B refits stands at about the 1 / (B + 1) quantile."""
    refits, needed = len(record.draws or ()), math.ceil(1 / tails(level)[0] - 1 - 1e-9)
    if record.uncertainty != "bootstrap" or refits >= needed:
        return []
    return [
        f"{count(refits, 'bootstrap refit')} cannot give {level * 100:g}% limits, which come out too narrow. "
        f"They need at least {needed:,}, and are steady from about {25 * (needed + 1):,}."
    ]


def notes(record: Record) -> list[str]:
    changes = [note for note in record.data.notes if note not in record.data.doubts]
    return [*record.outdated, *changes, *cautions(record), *record.data.doubts]


def notes_to_show(record: Record) -> list[str]:
    """A reader gets the doubts first."""
    return sorted(notes(record), key=lambda note: note not in record.data.doubts)


def headline(record: Record) -> list[str]:
    data, degrees, posterior = record.data, record.degrees_of_freedom, record.posterior
    figures = f"-2 log-likelihood {record.minus2loglik:.3f}, AIC {record.aic:.3f}."
    if posterior and record.draws:
        figures = f"{len(record.draws):,} draws in {posterior.chains} chains, {len(posterior.divergent):,} divergent."
    elif posterior:
        figures = f"-2 log-likelihood {record.minus2loglik:.3f} at the mode."
        figures += "" if posterior.pareto_k is None else f" Pareto k {posterior.pareto_k:.2f}."
    return [
        f"{count(data.subjects, 'subject')}, {count(data.rows, 'row')}, {count(degrees, 'free parameter')}.",
        f"{figures} {'Converged.' if record.converged else 'NOT CONVERGED.'}",
        _SOURCES[record.uncertainty] + _WEIGHTS.get(data.weights, ""),
    ]


def number(value: float) -> str:
    """Four significant digits, with an exponent only where it saves room."""
    if math.isnan(value):
        return ""
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e6 else f"{value:#.4g}" if value else "0"


def p_text(p: float) -> str:
    return "" if math.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def _exp(value: float) -> str:
    """A ratio near 1 gets more digits, or an effect per day would read as none."""
    if value > 700:
        return "inf"
    digits = min(12, 1 - math.floor(math.log10(abs(value)))) if 0 < abs(value) < 0.01 else 0
    return f"{math.exp(value):.{digits}f}" if digits else number(math.exp(value))


def _check(row: Any, constant: bool) -> list[str]:
    """The last cells of a row: a posterior's diagnostics, or the p-value of an effect."""
    if "r_hat" in row:
        return ["", ""] if math.isnan(row["r_hat"]) else [f"{row['r_hat']:.3f}", f"{row['ess']:.0f}"]
    if "p" not in row:
        return []
    return ["" if constant else p_text(row["p"])]


def sections(record: Record, structure: Structure, table: pd.DataFrame) -> list[_Section]:
    checks = ["R-hat", "size"] if "r_hat" in table else ["p"] * ("p" in table)

    def section(title: str, linear: Linear, exponent: str | None) -> _Section:
        rows, last, show = [], None, _exp if exponent else number
        for parameter, owner in sorted(dict(zip(linear.parameter, linear.owner, strict=True)).items()):
            row: Any = table.iloc[parameter]
            name, estimate, error, lower, upper = row[:5]
            group = linear.owners[owner].name if name.startswith(f"{linear.owners[owner].name}: ") else "ordered"
            if group != last:
                rows.append([last := group])
            term = name.removeprefix(f"{group}: ")
            if name in record.undetermined:
                cells = ["", "", "", "undetermined"]
            elif error == 0 or math.isnan(error):
                cells = [number(estimate), "", show(estimate), "fixed" if error == 0 else ""]
            else:
                cells = [number(estimate), number(error), show(estimate), f"{show(lower)} to {show(upper)}"]
            cells = cells if exponent else [*cells[:2], cells[3]]
            rows.append([term, *cells, *_check(row, term == linear.owners[owner].constant)])
        header = ["", "log scale", "se", exponent] if exponent else ["", "estimate", "se"]
        return _Section(title, [*header, "95% interval", *checks], rows)

    scale = time_scale_of(record.model)
    per = f"per {scale.in_words(record.data.ranges.get(scale.column))[0]}"
    found = [
        section(f"Rates {per} (Intercept: where every term is 0) and hazard ratios", structure.rates, "rate or ratio"),
        section("Misclassification: odds against a true record", structure.misclassification, "odds or ratio"),
        *(section(f"Marker {c} ({record.model.markers[c].family})", own, None) for c, own in structure.markers.items()),
        section("Starting states: odds against the first listed", structure.initial, "odds or ratio"),
        section("Types: odds against the first listed", structure.types, "odds or ratio"),
    ]
    found += [section("Probit" if n else "Ordered probit", own, None) for n, own in enumerate(structure.probits)]
    if record.posterior:
        priors = [[name, text] for name, text in record.posterior.priors.items()]
        found.append(_Section("Priors: a normal has its mean and standard deviation", ["", ""], priors))
    return [own for own in found if own.rows]


def as_text(record: Record, structure: Structure, table: pd.DataFrame) -> str:
    lines = [*textwrap.wrap(record.model.description, 100), *headline(record)]
    for title, header, rows in sections(record, structure, table):
        full = [header, *(row for row in rows if len(row) > 1)]
        widths = [max(len(row[column]) for row in full) for column in range(len(header))]
        lines += ["", title]
        align = str.rjust if any(header) else str.ljust
        for first, *rest in [header] * any(header) + rows:
            cells = (align(cell, width) for cell, width in zip(rest, widths[1:], strict=False))
            lines.append("  ".join(["", first.ljust(widths[0]), *cells]).rstrip() if rest else first)
    if remarks := notes_to_show(record):
        lines += [
            "",
            "Notes",
            *(textwrap.fill(note, 100, initial_indent="- ", subsequent_indent="  ") for note in remarks),
        ]
    return "\n".join(lines)


def as_html(record: Record, structure: Structure, table: pd.DataFrame) -> str:
    escape, left = html.escape, ' style="text-align: left"'
    parts = [f"<p>{'<br>'.join(map(escape, filter(None, [record.model.description, *headline(record)])))}</p>"]
    for title, header, rows in sections(record, structure, table):
        parts.append(f"<table><caption{left}>{escape(title)}</caption>")
        parts.append(f"<thead><tr>{''.join(f'<th>{escape(cell)}</th>' for cell in header)}</tr></thead><tbody>")
        for first, *rest in rows:
            cells = "".join(f"<td>{escape(cell)}</td>" for cell in rest)
            lead = (
                f"<td{left}>&emsp;{escape(first)}</td>"
                if rest
                else f'<th colspan="{len(header)}"{left}>{escape(first)}</th>'
            )
            parts.append(f"<tr>{lead}{cells}</tr>")
        parts.append("</tbody></table>")
    if remarks := notes_to_show(record):
        parts.append(f"<ul>{''.join(f'<li>{escape(note)}</li>' for note in remarks)}</ul>")
    return f"<div>{''.join(parts)}</div>"
