"""A fit's summary, for a terminal and for a notebook."""

import html
import math
import textwrap
from typing import NamedTuple

import pandas as pd

from sojourn._errors import count
from sojourn._estimate.record import Record
from sojourn._likelihood.structure import Linear, Structure

_SOURCES = {
    "hessian": "Standard errors from the Hessian.",
    "robust": "Robust standard errors, with subjects as clusters.",
    "bootstrap": "Standard errors and percentile intervals from a bootstrap over subjects.",
}


class _Section(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]  # A row of one cell names the owner of the rows below it.


def cautions(record: Record) -> list[str]:
    """What a reader must know before using the estimates."""
    notes = list(record.findings)
    if not record.converged:
        notes.insert(
            0,
            "No optimum was reached, so these estimates must not be used. The likelihood may rise without end, "
            "as when a rate has too few events for its covariates. Simplify the model, or add constraints.",
        )
    if len(record.optima) > 1:
        own, *others = sorted(record.optima, key=lambda optimum: abs(optimum.minus2loglik - record.minus2loglik))
        gap = min(optimum.minus2loglik for optimum in others) - record.minus2loglik
        rival = f"the next is {gap:.2f} worse" if gap > 0 else f"one that reached no optimum is {-gap:.2f} better"
        notes.append(
            f"{sum(optimum.starts for optimum in record.optima)} starts ended in {len(record.optima)} places. "
            f"{own.starts} reached this optimum, and {rival} in -2 log-likelihood. More starts could find a better one."
        )
    return notes


def _headline(record: Record) -> list[str]:
    data, degrees = record.data, record.degrees_of_freedom
    return [
        f"{count(data.subjects, 'subject')}, {count(data.rows, 'row')}, {count(degrees, 'free parameter')}.",
        f"-2 log-likelihood {record.minus2loglik:.3f}, AIC {record.minus2loglik + 2 * degrees:.3f}. "
        + ("Converged." if record.converged else "NOT CONVERGED."),
        _SOURCES[record.uncertainty],
    ]


def number(value: float) -> str:
    """Four significant digits, with an exponent only where it saves room."""
    if math.isnan(value):
        return ""
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e6 else f"{value:#.4g}" if value else "0"


def _exp(value: float) -> str:
    """A ratio near 1 gets more digits, or an effect per day would read as none."""
    if value > 700:
        return "inf"
    digits = min(12, 1 - math.floor(math.log10(abs(value)))) if 0 < abs(value) < 0.01 else 0
    return f"{math.exp(value):.{digits}f}" if digits else number(math.exp(value))


def _sections(record: Record, structure: Structure, table: pd.DataFrame) -> list[_Section]:
    def section(title: str, linear: Linear, exponent: str | None) -> _Section:
        rows, last = [], None
        for parameter, owner in zip(linear.parameter, linear.owner, strict=True):
            name, estimate, error, lower, upper, p_value = table.iloc[parameter][:6]
            if (group := linear.owners[owner].name) != last:
                rows.append([last := group])
            term, show = name.removeprefix(f"{group}: "), _exp if exponent else number
            if name in record.undetermined:
                cells = ["", "", "", "undetermined", ""]
            elif error == 0 or math.isnan(error):
                cells = [number(estimate), "", show(estimate), "fixed" if error == 0 else "", ""]
            else:
                tested = term != linear.owners[owner].constant and not math.isnan(p_value)
                shown_p = "" if not tested else "<0.001" if p_value < 0.001 else f"{p_value:.3f}"
                cells = [number(estimate), number(error), show(estimate), f"{show(lower)} to {show(upper)}", shown_p]
            rows.append([term, *cells] if exponent else [term, *cells[:2], *cells[3:]])
        header = ["", "log scale", "se", exponent] if exponent else ["", "estimate", "se"]
        return _Section(title, [*header, "95% interval", "p"], rows)

    per = f'per unit of "{record.model.data.time}"'
    sections = [
        section(f"Rates {per} (Intercept: where every term is 0) and hazard ratios", structure.rates, "rate or ratio"),
        section("Misclassification: odds against a true record", structure.misclassification, "odds or ratio"),
        *(section(f"Marker {c} ({record.model.markers[c].family})", own, None) for c, own in structure.markers.items()),
        section("Starting states: odds against the first listed", structure.initial, "odds or ratio"),
        section("Types: odds against the first listed", structure.types, "odds or ratio"),
    ]
    return [found for found in sections if found.rows]


def as_text(record: Record, structure: Structure, table: pd.DataFrame) -> str:
    lines = [*textwrap.wrap(record.model.description, 100), *_headline(record)]
    for title, header, rows in _sections(record, structure, table):
        full = [header, *(row for row in rows if len(row) > 1)]
        widths = [max(len(row[column]) for row in full) for column in range(len(header))]
        lines += ["", title]
        for first, *rest in (header, *rows):
            cells = (cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=False))
            lines.append("  ".join(["", first.ljust(widths[0]), *cells]).rstrip() if rest else first)
    if notes := [*record.data.notes, *cautions(record)]:
        lines += [
            "",
            "Notes",
            *(textwrap.fill(note, 100, initial_indent="- ", subsequent_indent="  ") for note in notes),
        ]
    return "\n".join(lines)


def as_html(record: Record, structure: Structure, table: pd.DataFrame) -> str:
    escape, left = html.escape, ' style="text-align: left"'
    parts = [f"<p>{'<br>'.join(map(escape, filter(None, [record.model.description, *_headline(record)])))}</p>"]
    for title, header, rows in _sections(record, structure, table):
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
    if notes := [*record.data.notes, *cautions(record)]:
        parts.append(f"<ul>{''.join(f'<li>{escape(note)}</li>' for note in notes)}</ul>")
    return f"<div>{''.join(parts)}</div>"
