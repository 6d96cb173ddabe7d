"""What a fit keeps of its data, and how it knows them again."""

import numpy as np
import pandas as pd

from sojourn._data.frailty_units import FrailtyUnits
from sojourn._data.rising import rising_columns
from sojourn._data.stays import rough_stays
from sojourn._data.survey import SurveyDesign
from sojourn._data.visits import Visits, digest
from sojourn._data.weights import WeightKind, are_counts
from sojourn._errors import InputError
from sojourn._inference.smooth_terms import penalty_of
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.value import likelihood_at
from sojourn._model.expression import STAY
from sojourn._model.owners import covariates_of, fitted_side_outcomes
from sojourn._model.spec import Model, frailty_column, graph_of
from sojourn._model.stays import stay_states
from sojourn._optimise.objective import Curvature, Optimum
from sojourn._optimise.problem import Problem
from sojourn._saved.fitted import Fitted
from sojourn._saved.record import DataSummary


def summarise(likelihood: Likelihood, kind: WeightKind, design: SurveyDesign | None) -> DataSummary:
    visits, structure = likelihood.visits, likelihood.structure
    model = structure.model
    ranges = {model.data.time: visits.extent}
    for name in covariates_of(model):
        if name not in structure.encoding.levels:
            ranges[name] = visits.columns[name].min(), visits.columns[name].max()
    if stay_states(model).any():
        ranges[STAY] = 0.0, float(rough_stays(model, visits).max())
    units = FrailtyUnits.of(model, visits) if frailty_column(model) else None
    return DataSummary(
        subjects=len(likelihood.weight),
        rows=len(visits.time),
        ranges=ranges,
        weighted=bool((likelihood.weight % 1).any()),
        fingerprint=_fingerprint(model, visits),
        notes=[*visits.notes, *visits.doubts],
        doubts=list(visits.doubts),
        rising=rising_columns(model, visits),
        evidence=visits.evidence,
        cohort=_cohort(visits),
        weights=kind,
        frailty_units=None if units is None else len(units.names),
        grouping=None if units is None else digest([units.unit]),
        clusters=design.clusters if design and design.declared else None,
        strata=design.strata if design and design.declared else None,
        changes=_changes(model, visits, are_counts(kind)),
    )


def _cohort(visits: Visits) -> str:
    """It tells apart two cohorts with the same outcomes, but ignores the order of rows and the last digits of times."""
    who = pd.util.hash_array(np.array(visits.identifiers, object), categorize=False)[visits.subject]
    states = visits.recorded @ np.arange(1, visits.recorded.shape[1] + 1)
    rows = pd.DataFrame({"who": who, "time": visits.time.astype(np.float32), "states": states})
    return digest([np.sort(pd.util.hash_pandas_object(rows, index=False).to_numpy())])


def _changes(model: Model, visits: Visits, counted: bool) -> dict[str, float]:
    """Between rows that record one state each. A transition to or from a state that none does is left out."""
    rows = np.flatnonzero(visits.recorded.sum(axis=1) == 1)
    state, subject = visits.recorded[rows].argmax(axis=1), visits.subject[rows]
    weight = visits.weight[rows] if counted else np.ones(len(rows))
    changed = (subject[1:] == subject[:-1]) & (state[1:] != state[:-1])
    counts = np.zeros((len(model.states),) * 2)
    np.add.at(counts, (state[:-1][changed], state[1:][changed]), weight[1:][changed])
    graph, shown = graph_of(model), counts > 0
    shown[graph.source, graph.target] = np.isin(graph.source, state) & np.isin(graph.target, state)
    return {f"{model.states[a]} -> {model.states[b]}": float(counts[a, b]) for a, b in np.argwhere(shown)}


def _fingerprint(model: Model, visits: Visits) -> str:
    return visits.fingerprint([*model.markers, *fitted_side_outcomes(model)])


def _perhaps_outdated(fit: Fitted) -> str:
    if fit.record.data.evidence is not None:
        return ""
    return " Or an earlier Sojourn read them in a way that has been corrected, and they should be refitted."


def require_same_rows(fit: Fitted, visits: Visits) -> None:
    data = fit.record.data
    if _fingerprint(fit.model, visits) != data.fingerprint:
        raise InputError(
            f"These are not the data that were fitted: they have {len(visits.time):,} rows, the fit had "
            f"{data.rows:,}, and their times or outcomes differ.{_perhaps_outdated(fit)}"
        )


def fitted_likelihood(fit: Fitted, visits: Visits) -> Likelihood:
    """Refuses visits that are not the ones fitted."""
    if fit.record.pooling:
        raise InputError("A pooled fit is of no one data set. Use the fit to one imputation, with its data.")
    require_same_rows(fit, visits)
    likelihood, _, value = likelihood_at(fit.structure, visits, fit.estimates)
    # A sampler's grid was chosen at the mode, and its estimates lie elsewhere.
    tolerance = likelihood.tolerance * (10 if fit.draws is None else 1000)
    if abs(value - fit.record.minus2loglik) > tolerance:
        raise InputError(
            f"These are not the data that were fitted: their -2 log-likelihood is {value:.3f}, "
            f"and the fit had {fit.record.minus2loglik:.3f}.{_perhaps_outdated(fit)}"
        )
    return likelihood


def resume(fit: Fitted, likelihood: Likelihood) -> tuple[Problem, Optimum]:
    """The problem that a maximum-likelihood fit solved, from its `fitted_likelihood`."""
    problem = Problem.of(likelihood)
    if penalty := penalty_of(fit):
        problem = problem.penalised(penalty)
    objective = problem.objective
    point = objective.at(problem.point_of(fit.estimates))
    curvature = objective.clear_curvature(point)
    if curvature is None:
        curvature = Curvature.of((objective.hessian(point, 1) + objective.hessian(point, -1)) / 2)
    return problem, Optimum(point, curvature, converged=True)
