"""A fit's summary, for a terminal and for a notebook."""

import html
import math
import textwrap
from itertools import groupby
from typing import Any, NamedTuple

import pandas as pd

from sojourn._errors import count
from sojourn._inference.design_effects import aic
from sojourn._inference.estimates import parameter_table
from sojourn._inference.smooth_terms import smoothness_table
from sojourn._likelihood.curves import curves_of, in_curves
from sojourn._likelihood.design_matrix import LinearPredictor
from sojourn._model.groups import INTERCEPT
from sojourn._model.spec import frailty_column, time_scale_of
from sojourn._printing.digits import number, p_text
from sojourn._printing.notes import notes_to_show
from sojourn._printing.terms import Terms
from sojourn._saved.fitted import Fitted
from sojourn._saved.record import Record

_SOURCES = {
    "hessian": "Standard errors from the Hessian.",
    "robust": "Robust standard errors, over {units}.",
    "bootstrap": "Standard errors and percentile intervals from a bootstrap over {units}.",
    "posterior": "Posterior means, standard deviations and central intervals.",
    "mode": "Posterior mode, with a normal approximation.",
    "pooled": "Standard errors and intervals by Rubin's rules.",
    "prior": "THE PRIOR ALONE: the outcomes were not used.",
}
_TINY = -20
_PROFILE_MARK = " *"
_WEIGHTS = {"frequency": " Weights count identical subjects.", "sampling": " Weights are sampling weights."}


class _Section(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]  # A row of one cell names the owner of the rows below it.


def sampled_units(record: Record) -> str:
    """What robust errors and the bootstrap take to be independent."""
    data, summary = record.model.data, record.data
    column = data.cluster or frailty_column(record.model)
    units = f'{count(summary.clusters, "cluster")} of "{column}"' if column and summary.clusters else "subjects"
    return units + (f' within the strata of "{data.strata}"' if data.strata else "")


def source_of_intervals(record: Record) -> str:
    source = _SOURCES[record.uncertainty].format(units=sampled_units(record))
    if record.posterior and record.posterior.largest_arm is not None:
        source = "Means within the posterior's largest arm; standard deviations and central intervals of all of it."
    return source + _WEIGHTS.get(record.data.weights, "")


def headline(record: Record) -> list[str]:
    data = record.data
    degrees = record.degrees_of_freedom
    posterior = record.posterior
    figures = f"-2 log-likelihood {record.minus2loglik:.3f}, AIC {aic(record):.3f}."
    if record.pooling:
        figures = f"Pooled over {record.pooling.imputations} imputations."
    elif posterior and record.draws:
        figures = f"{len(record.draws):,} draws in {posterior.chains} chains, {len(posterior.divergent):,} divergent."
    elif posterior:
        figures = f"-2 log-likelihood {record.minus2loglik:.3f} at the mode."
        figures += "" if posterior.pareto_k is None else f" Pareto k {posterior.pareto_k:.2f}."
    effective = f", {record.smoothing.edf:.2f} effective degrees of freedom" if record.smoothing else ""
    units = f' in {count(data.frailty_units, "unit")} of "{frailty_column(record.model)}"' if data.frailty_units else ""
    size = f"{count(data.subjects, 'subject')}{units}"
    return [
        f"{size}, {count(data.rows, 'row')}, {count(degrees, 'free parameter')}{effective}.",
        f"{figures} {'Converged.' if record.converged else 'NOT CONVERGED.'}",
        source_of_intervals(record),
        *["* marks a profile-likelihood interval, given where Wald's would not hold."] * bool(record.profiles),
    ]


def _exp(value: float) -> str:
    """A ratio near 1 gets more digits, or an effect per day would read as none."""
    if value > 700:
        return "inf"
    if -700 < value < _TINY:  # Such as a rate at age 0. Its digits would look like rounding error.
        return f"exp({value:.4g})"
    digits = min(12, 1 - math.floor(math.log10(abs(value)))) if 0 < abs(value) < 0.01 else 0
    return f"{math.exp(value):.{digits}f}" if digits else number(math.exp(value))


def _estimate_cells(row: Any, undetermined: bool, exponential: bool) -> list[str]:
    """The estimate and its standard error; its exponential, if that means something; and the interval."""
    _, estimate, error, lower, upper = row[:5]
    show = _exp if exponential else number
    interval = f"{show(lower) or '?'} to {show(upper) or '?'}" + _PROFILE_MARK * (row["method"] == "profile")
    if undetermined:
        cells = ["", "", "", interval if math.isfinite(lower) or math.isfinite(upper) else "undetermined"]
    elif error == 0 or math.isnan(error):
        cells = [number(estimate), "", show(estimate), "fixed" if error == 0 else ""]
    else:
        cells = [number(estimate), number(error), show(estimate), interval]
    return cells if exponential else [*cells[:2], cells[3]]


def _check_cells(row: Any, constant: bool) -> list[str]:
    """The last cells of a row: a posterior's diagnostics, or the p-value of an effect."""
    if "r_hat" in row:
        return ["", ""] if math.isnan(row["r_hat"]) else [f"{row['r_hat']:.3f}", f"{row['ess']:.0f}"]
    if "p" not in row:
        return []
    return ["" if constant else p_text(row["p"])]


def _section(
    title: str, predictor: LinearPredictor, table: pd.DataFrame, undetermined: list[str], words: Terms | None
) -> _Section:
    exponential = predictor.group.exponential
    header = ["", "log scale", "se", exponential] if exponential else ["", "estimate", "se"]
    header.append("95% interval")
    if "r_hat" in table:
        header += ["R-hat", "size"]
    elif "p" in table:
        header.append("p")
    rows = []
    for heading, terms in groupby(predictor.terms(), key=lambda term: term.heading):
        rows.append([words.heading(heading) if words else heading])
        for term in (own for own in terms if own.parameter in table.index):
            row = table.loc[term.parameter]
            cells = _estimate_cells(row, row["parameter"] in undetermined, exponential is not None)
            name = words.term(term) if words else term.name
            rows.append([name, *cells, *_check_cells(row, term.column == INTERCEPT)])
    return _Section(title, header, rows)


def _smooth_section(fit: Fitted, words: Terms | None) -> _Section:
    """In place of the coefficients of s(), which mean little one by one."""
    figures, rows = smoothness_table(fit).set_index(["owner", "term"]).to_dict("index"), []
    for owner, curves in groupby(curves_of(fit.structure), key=lambda curve: curve.owner):
        rows.append([words.heading(owner) if words else owner])
        for curve in curves:
            own, knots = figures.get((owner, curve.term)), curve.spline.knots
            cells = ["", "fixed shape"]
            if own is not None:
                cells = [f"{own['edf']:.2f}", number(own["smoothness"]) + " (given)" * (not own["estimated"])]
            places = f"{len(knots)} from {number(knots[0])} to {number(knots[-1])}"
            rows.append([curve.term, *cells, places, number(curve.spline.middle)])
    title = "Smooth terms: a straight line has 1 effective degree of freedom (edf)"
    return _Section(title, ["", "edf", "smoothness", "knots", "0 at"], rows)


def sections(fit: Fitted, words: Terms | None = None) -> list[_Section]:
    """With the parameters' own names, unless there are `words` for them."""
    record = fit.record
    table = parameter_table(fit)[~in_curves(fit.structure)]
    scale = time_scale_of(fit.model)
    found = []
    for predictor in fit.structure.predictors:
        title = predictor.group.title
        if predictor is fit.structure.rates:
            unit = scale.in_words(record.data.ranges.get(scale.column))[0]
            title += f" per {unit} ({'Baseline' if words else INTERCEPT}: where every term is 0) and hazard ratios"
        found.append(_section(title, predictor, table, record.undetermined, words))
    found.append(_smooth_section(fit, words))
    if record.posterior:
        priors = [
            [words.parameters.get(name, name) if words else name, text]
            for name, text in record.posterior.priors.items()
        ]
        found.append(_Section("Priors: a normal has its mean and standard deviation", ["", ""], priors))
    return [own for own in found if own.rows]


def as_text(fit: Fitted) -> str:
    record = fit.record
    lines = [*textwrap.wrap(record.model.description, 100), *headline(record)]
    for title, header, rows in sections(fit):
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


def as_html(fit: Fitted) -> str:
    record = fit.record
    escape = html.escape
    left = ' style="text-align: left"'
    parts = [f"<p>{'<br>'.join(map(escape, filter(None, [record.model.description, *headline(record)])))}</p>"]
    for title, header, rows in sections(fit):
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
