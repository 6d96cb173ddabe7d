"""The report of an economic evaluation."""

from pathlib import Path

import numpy as np
import pandas as pd

from sojourn._economics import wording
from sojourn._economics.evaluation import Evaluation, findings_in_words, findings_of
from sojourn._economics.inputs import leaves
from sojourn._errors import InputError
from sojourn._files import FilePath, check_writable
from sojourn._report.economics import figures, workbook
from sojourn._report.economics.input_table import changes, input_table
from sojourn._report.page import Page
from sojourn._report.style import axes, finish, line
from sojourn._version import __version__

_OUTCOMES = {
    "years": "Discounted years in each state",
    "side_years": "Discounted years with a side outcome",
    "years_in_setting": "Discounted years in each setting",
    "years_treated": "Discounted years on treatment",
    "undiscounted_life_years": "Life years, undiscounted",
    "qalys": "QALYs",
    "cost": "Costs",
}
_MOST_BARS = 12


def economic_report(evaluation: Evaluation, out: FilePath, *, title: str = "Economic evaluation") -> None:
    """Write an evaluation as one page of HTML, or as a workbook for a reviewer to audit.

    Args:
        evaluation: From `sojourn.economics`.
        out: A name that ends in .html, or in .xlsx for the workbook.
        title: Of the page.
    """
    findings = findings_of(evaluation)
    analysis = findings.run.analysis
    check_writable(out, inputs=[own for _, own in leaves([analysis.cohort, analysis.life_table, analysis.model])])
    if Path(out).suffix.lower() not in (".html", ".htm", ".xlsx"):
        raise InputError(f"Cannot write {out}: a report's name ends in .html, and a workbook's in .xlsx.")
    if Path(out).suffix.lower() == ".xlsx":
        workbook.write(evaluation, out)
        return
    page = Page(title)
    for text in (*findings.descriptions, *findings_in_words(evaluation)):
        page.text(text)
    page.cautions(findings.cautions, instead_of=["far outside the data"])
    _add_results(page, evaluation)
    if findings.uncertainty is not None:
        _add_uncertainty(page, evaluation)
    _add_tornado(page, evaluation)
    if findings.run.scenarios:
        _add_scenarios(page, evaluation)
    _add_sources(page, evaluation)
    with page.section("Conventions and inputs"):
        for text in findings.conventions:
            page.text(text)
        rows = [
            [own if isinstance(own, str) else _number(own) for own in row]
            for row in input_table(findings.run).to_numpy()
        ]
        page.rows("Inputs, by their place in the analysis", ["Input", "Value", "Distribution", "Low", "High"], rows)
        page.text(f"Made with Sojourn {__version__}.")
    page.save(out)


def _number(value: float) -> str:
    return "" if np.isnan(value) else f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.5g}"


def _add_text_table(page: Page, caption: str, table: pd.DataFrame) -> None:
    rows = [[cell.replace(" (", "\n(") for cell in row] for row in table.to_numpy()]
    page.rows(caption, list(table.columns), rows)


def _add_results(page: Page, evaluation: Evaluation) -> None:
    known = findings_of(evaluation).uncertainty
    with page.section("Results"):
        page.text(
            "Net benefit is the QALYs at the threshold, less the cost. A strategy's cost per QALY is against the next "
            "cheaper one that is not dominated. Its threshold price is the yearly price at which its net benefit is "
            "that of the one that it is compared with."
        )
        for probabilistic in (True, False)[known is None :]:
            basis = wording.basis(known if probabilistic else None)
            _add_text_table(page, basis, wording.strategies(evaluation.table(probabilistic=probabilistic)))
            differences = wording.comparisons(evaluation.comparisons(probabilistic=probabilistic))
            _add_text_table(page, f"{basis}: differences", differences.reset_index(names=""))
        with page.figure("The cost-effectiveness plane") as ax:
            figures.plane(evaluation, ax=ax)


def _add_uncertainty(page: Page, evaluation: Evaluation) -> None:
    findings = findings_of(evaluation)
    assert findings.uncertainty is not None
    fitted = "the fit's parameters" if findings.run.population.values.fit else ""
    inputs = "the inputs that have a distribution" if findings.run.inputs.are_drawn else ""
    with page.section("How sure is the choice?"):
        page.text(
            f"Each draw takes {' and '.join(filter(None, [fitted, inputs]))}, the same in every strategy (seed "
            f"{findings.uncertainty.population.draws.seed}). All else, and the form of the model, is taken as known."
        )
        with page.figure("The acceptability curve") as ax:
            figures.acceptability(evaluation, ax=ax)
        with page.figure("The expected value of perfect information", 3.2) as ax:
            figures.information(evaluation, ax=ax)


def _add_tornado(page: Page, evaluation: Evaluation) -> None:
    findings = findings_of(evaluation)
    if findings.uncertainty is None and not findings.run.inputs.uncertain:
        return
    with page.section("Which inputs matter?"):
        for name, rows in evaluation.tornado().groupby("strategy", sort=False):
            shown = min(len(rows), _MOST_BARS)
            caption = f'"{name}", with one input changed at a time: the widest {shown} of {len(rows)}'
            with page.figure(caption, 1.1 + 0.42 * shown) as ax:
                figures.tornado(evaluation, str(name), most=shown, ax=ax)


def _add_scenarios(page: Page, evaluation: Evaluation) -> None:
    scenarios = findings_of(evaluation).run.scenarios
    with page.section("Scenarios"):
        table = evaluation.scenarios()
        shown = wording.scenarios(table)
        _add_text_table(page, "Differences, at the point values", shown)
        rows = [[name, "\n".join(changes(own))] for name, own in scenarios.items()]
        page.rows("What each changes", ["Scenario", "Changes"], rows)


def _add_sources(page: Page, evaluation: Evaluation) -> None:
    names, rows = list(evaluation.table()["name"]), []
    for outcome, parts in evaluation.breakdown().groupby("outcome", sort=False):
        show = wording.money if outcome == "cost" else wording.years
        rows.append([_OUTCOMES[str(outcome)]])
        rows += [[str(part), *map(show, own["value"])] for part, own in parts.groupby("part", sort=False)]
    with page.section("Where the figures come from"):
        page.rows("At the point values", ["", *names], rows)
        shares = evaluation.trace().groupby(["state", "strategy", "year"], sort=False)["share"].sum()
        states = [own for own in findings_of(evaluation).run.population.graph.states if own in shares.index.unique(0)]
        lines = -(-len(states) // 3)
        with page.panels("The share of the cohort in each state", lines, 3, 0.6 + 2 * lines) as panels:
            for number, ax in enumerate(panels):
                ax.set_visible(number < len(states))
            for number, (ax, state) in enumerate(zip(panels, states, strict=False)):
                by_strategy = shares[state].unstack("strategy").reindex(columns=names).fillna(0).sort_index()
                drawn = [axes(ax).plot(by_strategy[name], **line(own))[0] for own, name in enumerate(names)]
                ax.set_ylim(bottom=0)
                finish(ax, "Years", state, zip(drawn, names, strict=True) if number == min(2, len(states) - 1) else ())
