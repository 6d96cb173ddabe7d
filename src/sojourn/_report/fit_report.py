"""One page that lets a colleague judge a fit."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from sojourn._api.fit_result import Fit
from sojourn._api.loading import open_fit
from sojourn._data.read_visits import read_visits
from sojourn._describe.description import describe
from sojourn._diagnose import goodness_of_fit
from sojourn._diagnose.assessment import Assessment, p_of, verdict, worst_looks
from sojourn._diagnose.influence import influence_table
from sojourn._errors import InputError, count, whole_number
from sojourn._files import FilePath, check_writable
from sojourn._inference.fitted_data import fitted_likelihood, require_same_rows
from sojourn._model.owners import covariates_of
from sojourn._model.rules import rules_of
from sojourn._parallel import Runner
from sojourn._parallel.executors import Workers, check_workers
from sojourn._printing.caption import caption_of
from sojourn._printing.notes import alarms, notes_to_show
from sojourn._printing.terms import Terms
from sojourn._progress import progress_line
from sojourn._report import figures
from sojourn._report.findings import of_the_data, of_the_effects
from sojourn._report.methods import methods_of
from sojourn._report.page import Page
from sojourn._report.prediction_section import Outlook
from sojourn._report.sections import add_description, add_diagram, add_estimates, provenance
from sojourn._report.smooth_section import add_smooth_terms
from sojourn._report.tables.results import layout_of
from sojourn._report.typical import typical_profile, typical_time
from sojourn._tables.read import DataSource


def report(
    fit: Fit | FilePath,
    data: DataSource,
    out: FilePath,
    *,
    profile: Mapping[str, Any] | None = None,
    title: str = "Multi-state model",
    identifiers: bool = False,
    replicates: int | None = None,
    seed: int = 0,
    workers: Workers = 1,
    progress: bool = True,
) -> None:
    """Write one self-contained HTML page: findings, cautions, data, estimates, predictions, checks and methods.

    Args:
        fit: A fit of any kind, or its path.
        data: The visits that were fitted. For a pooled fit, any one imputation, which is described and not checked.
        out: The file to write.
        profile: Covariates for the predictions. The others take their commonest or median value at the first visit.
        title: Of the page.
        identifiers: Name the most influential subjects. Otherwise the page has no identifier.
        replicates: As in `assess`, and so are `seed`, `workers` and `progress`. With 0, the test of fit stands alone.
    """
    whole_number("seed", seed, 0)
    whole_number("replicates", replicates or 0, 0, 100_000)
    check_workers(workers)
    check_writable(out, inputs=[fit, data])
    fitted = open_fit(fit)
    model, record = fitted.model, fitted.record
    visits = read_visits(model, data)
    likelihood = None
    if record.converged and not record.pooling:
        likelihood = fitted_likelihood(fitted, visits)
    elif not record.pooling:
        require_same_rows(fitted, visits)
    if model.data.subject in covariates_of(model) and not identifiers:
        raise InputError(f'The model has "{model.data.subject}" as a covariate, so its report must show identifiers.')
    fit, terms = Fit(fitted), Terms.of(fitted)
    chosen = typical_profile(model, visits) | dict(profile or {})

    page = Page(title)
    if model.description:
        page.text(model.description)
    findings = [of_the_data(fitted, visits), *(of_the_effects(fitted) if record.converged else alarms(record))]
    with page.section("Cautions"):
        page.cautions(notes_to_show(record))
        if not fit.notes:
            page.text("The fit converged, the data determine every parameter, and no row was changed or left out.")
    with page.section("Data"):
        page.text(
            f"{count(len(visits.names), 'subject')} in {count(len(visits.time), 'row')}. These tables are unweighted."
        )
        with page.optional("The description"):
            add_description(page, describe(model, visits, {}))
    with page.section("Model"):
        add_diagram(page, fit, chosen, typical_time(visits) if record.converged else None)
        owners = [owner for predictor in fitted.structure.predictors for owner in predictor.owners]
        page.rows("Formulas", ["For", "Terms"], [[terms.heading(own.name), own.formula.text] for own in owners])
    with page.section("Estimates"):
        if record.converged:
            page.layout(layout_of(fit))
        if record.converged and rules_of(model).has_rates:
            _add_hazard_ratios(page, fit)
        if record.converged:
            add_smooth_terms(page, fitted)
    if record.converged:
        with page.section("Predictions"):
            findings += Outlook(page, fit, visits, chosen, seed).add()
    if likelihood is not None and record.uncertainty != "prior":
        with page.section("Does the model fit?"):
            with page.optional("The test of fit"):
                misfit = goodness_of_fit.find_misfit(fitted, likelihood, seed)
                misfit = misfit.assign(part=misfit["part"].map(terms.heading))
                findings.append(verdict(misfit))
                _add_test(page, misfit)
                if replicates != 0:
                    with page.optional("The comparison with replicas"), progress_line(progress) as show_progress:
                        runner, number = Runner(workers, None, show_progress), replicates and max(replicates, 2)
                        found = goodness_of_fit.assess(fitted, likelihood, misfit, None, number, seed, 0.95, runner)
                        _add_comparison(page, found)
            with page.optional("Influence"):
                most = influence_table(fitted, likelihood)[:5]
                _add_influence(page, most.assign(parameter=most["parameter"].map(terms.parameters)), identifiers)
    with page.section("Every parameter"):
        add_estimates(page, fit)
    with page.section("Methods"):
        page.text(f"{methods_of(fitted)} {provenance(seed)}")
    if fit.notes:
        findings.append("Read the cautions below before using any of this.")
    page.summary("Findings", findings)
    page.save(out)


def _add_hazard_ratios(page: Page, fit: Fit) -> None:
    if ratios := len(fit.hazard_ratios()):
        with page.figure("Hazard ratios", 0.9 + 0.24 * ratios) as ax:
            figures.forest(fit, ax=ax)


def _add_test(page: Page, misfit: pd.DataFrame) -> None:
    if p_of(misfit) < 0.05:
        page.cautions([verdict(misfit)])
    else:
        page.text(verdict(misfit))
    if len(misfit):
        page.table(*worst_looks(misfit))


def _add_comparison(page: Page, found: Assessment) -> None:
    page.text(f"Expected figures are from {count(found.replicates, 'replica')} of the data, simulated from the fit.")
    if found.prevalence["time"].nunique() > 1 and found.prevalence["state"].nunique() > 1:
        what = "Aalen-Johansen shares among the living" if len(found.occupancy) else "Records at visits of the living"
        with page.figure(f"{what}. Bands hold 95% of replicas simulated from the fit") as ax:
            figures.observed(found, ax=ax)
    if len(found.survival):
        with page.figure("Survival with delayed entry. The band holds 95% of replicas") as ax:
            figures.survival(found, ax=ax)
    page.text(caption_of(found).footnote)
    words = caption_of(found).words
    pairs = found.transitions.assign(**{name: found.transitions[name].map(words.state) for name in ("from", "to")})
    page.table("Pairs of successive rows, with residuals that allow for estimation", pairs.round(2))


def _add_influence(page: Page, table: pd.DataFrame, identifiers: bool) -> None:
    who = table.columns[0]
    shown = table if identifiers else table.assign(**{who: range(1, len(table) + 1)}).rename(columns={who: "rank"})
    page.table(f"The most influential {who}s, and the change without each, in standard errors", shown)
