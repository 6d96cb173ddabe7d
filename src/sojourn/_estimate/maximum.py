"""Maximum likelihood, from visits to a fit."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import count

import numpy as np

from sojourn._data.advancing import rising_columns
from sojourn._data.pairs import exits_at_own_times
from sojourn._data.visits import Visits
from sojourn._errors import InputError, listing
from sojourn._estimate.fit import Fit, interval
from sojourn._estimate.hypotheses import require_maximum
from sojourn._estimate.identify import collapsed_errors, identify, lopsided_rates
from sojourn._estimate.optimise import Curvature, Optimum
from sojourn._estimate.problem import Problem
from sojourn._estimate.record import FORMAT, DataSummary, LocalOptimum, Parameter, Record, Sampling
from sojourn._estimate.search import Search, search
from sojourn._estimate.selection import selection_findings
from sojourn._estimate.weights import WeightKind, score_multipliers, weight_findings, weight_kind
from sojourn._likelihood.cost import require_time_to_fit
from sojourn._likelihood.likelihood import Likelihood
from sojourn._likelihood.smooth import tolerance_for
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.value import likelihood_at
from sojourn._model.cycles import ELAPSED
from sojourn._model.owners import covariates_of, fitted_side_outcomes
from sojourn._model.spec import cycle_of, graph_of
from sojourn._parallel import HERE, Runner
from sojourn._progress import Report
from sojourn._types import Bools, Floats
from sojourn._version import __version__


def maximise(
    structure: Structure,
    visits: Visits,
    starts: int | None = None,
    seed: int = 0,
    start: Mapping[str, float] | None = None,
    runner: Runner = HERE,
) -> Search:
    """Search for the maximum. `start` is one more start, in which parameters that it lacks are 0."""
    problem = problem_for(structure, visits, runner.report)
    given = None if start is None else problem.point_of(np.array([start.get(name, 0.0) for name in structure.names]))
    found = search(problem, starts, seed, given, runner)
    return found._replace(problem=found.problem.unwatched())


def problem_for(structure: Structure, visits: Visits, report: Report) -> Problem:
    if visits.first.all() and not (structure.model.initial or structure.model.markers):
        raise InputError(
            f'No subject has more than one row, so there is nothing to fit. Is "{structure.model.data.subject}" '
            "the column that identifies subjects?"
        )
    if ordered := structure.model.ordered:
        seen = graph_of(structure.model).names(~visits.first @ visits.allowed)
        if unseen := [state for state in ordered.states[1:-1] if state not in seen]:
            raise InputError(
                f'No later visit is in "{unseen[0]}", so its cut has no estimate. Merge it with a neighbour.'
            )
    if not structure.names:
        raise InputError("The model has no parameters, so there is nothing to fit.")
    require_time_to_fit(structure, visits)
    evaluations, best = count(1), np.inf

    def watch(minus2loglik: float) -> None:
        nonlocal best
        best = min(best, minus2loglik)
        report(f"Fitting: evaluation {next(evaluations):,}, -2 log-likelihood {best:.3f}")

    return replace(Problem.of(Likelihood.of(structure, visits)), watch=watch)


def fit_of(found: Search, seed: int, robust: bool = False, bootstrap: bool = False) -> Fit:
    problem, optimum = found.problem, found.optimum
    likelihood, coordinates = problem.likelihood, problem.coordinates
    structure, estimates = likelihood.structure, coordinates.parameters(optimum.point.x)
    kind, weights = weight_kind(structure.model, likelihood.weight, robust, bootstrap), likelihood.weight
    robust = robust or kind == "sampling"
    root = plain = optimum.curvature.root / np.sqrt(problem.unit)
    if robust:  # The sandwich H^-1 J H^-1, as a square root.
        scores = likelihood.scores(coordinates.working(optimum.point.x), coordinates.working_basis @ root)
        root = root @ np.transpose(np.linalg.qr(scores * score_multipliers(kind, weights)[:, None], mode="r"))
    sampling, evidence = None, problem
    if kind == "sampling":
        hessian, sandwich = ((coordinates.basis @ own).tolist() for own in (plain, root))
        sampling = Sampling(mean_weight=weights.mean(), hessian=hessian, sandwich=sandwich)
        evidence = problem.reweighted(weights.sum() / (weights**2).sum())  # Kish's effective sample.
    undetermined, findings = identify(problem, optimum)
    findings += weight_findings(kind, weights)
    findings += collapsed_errors(structure.names, coordinates.basis @ plain, coordinates.basis @ root)
    findings += _cycle_findings(likelihood)
    findings += selection_findings(likelihood, estimates) if problem.use_data else []
    if structure.model.priors and problem.prior is None:
        findings.append("Maximum likelihood does not use the model's [priors]. Sampling does, and its approximation.")
    spread, best = coordinates.basis @ root, 2 * optimum.point.value * problem.unit + 0.0
    record = Record(
        format=FORMAT,
        sojourn=__version__,
        minus2loglik=best,
        converged=optimum.converged,
        parameters=describe(structure.names, estimates, spread, undetermined | (not optimum.converged)),
        undetermined=[name for name, loose in zip(structure.names, undetermined, strict=True) if loose],
        findings=findings,
        degrees_of_freedom=problem.size - coordinates.aliased.shape[1],
        uncertainty="robust" if robust else "hessian",
        optima=[
            LocalOptimum(minus2loglik=value, starts=number, chosen=value == best) for value, number in found.optima
        ],
        solver_error=found.solver_error,
        seed=seed,
        data=_summarise(likelihood, kind),
        model=structure.model,
        encoding=structure.encoding,
        lopsided=lopsided_rates(evidence, optimum),
        sampling=sampling,
        spread=spread.tolist(),
        flat=(coordinates.basis @ optimum.curvature.flat * undetermined[:, None]).tolist(),
    )
    fit = Fit(record)
    fit.__dict__["_structure"] = structure
    return fit


def _cycle_findings(likelihood: Likelihood) -> list[str]:
    """A probit without `elapsed` is for the gap that the data have, whatever the cycle that it is used for."""
    visits, structure = likelihood.visits, likelihood.structure
    if not structure.probits:
        return []
    timed = exits_at_own_times(structure.model, visits)
    at_visit = ~visits.first & (visits.allowed @ ~graph_of(structure.model).mask(timed))
    gaps = np.diff(visits.time, prepend=0)[at_visit if at_visit.any() else ~visits.first]
    gap, cycle = float(np.median(gaps)), cycle_of(structure.model)
    if not gaps.min() / 2 <= cycle <= 2 * gaps.max() and any(
        ELAPSED in own.formulas[0].variables for own in structure.probits
    ):
        return [
            f'Predictions take cycles of {cycle:g}, but "{ELAPSED}" was fitted to gaps from {gaps.min():.3g} to '
            f"{gaps.max():.3g}. Set the [time] step to a usual gap, such as {gap:.3g}."
        ]
    moves = zip(["ordered", *structure.model.exits], structure.probits, strict=False)
    blind = [name for name, linear in moves if ELAPSED not in linear.formulas[0].variables]
    if not blind or 0.8 <= gap / cycle <= 1.25:
        return []
    remedy = "Exits at their own times cannot take it, so set" if timed else "Add it, or set"
    return [
        f"Visits are typically {gap:.3g} apart, but predictions take cycles of {cycle:g}, and the formula for "
        f'{listing(blind)} lacks "{ELAPSED}". {remedy} the [time] step to the gap.'
    ]


def describe(
    names: list[str], estimates: Floats, spread: Floats, unknown: Bools, draws: Floats | None = None
) -> dict[str, Parameter]:
    """Estimates with standard errors and 95% intervals, except where those are `unknown`."""
    error = np.where(unknown, np.nan, np.linalg.norm(spread, axis=1))
    columns = np.stack([estimates, error, *interval(estimates, error, draws, 0.95)], axis=1)
    rows = np.where(np.isnan(columns), None, columns).tolist()  # type: ignore[call-overload]
    keys = ("estimate", "se", "lower", "upper")
    return {name: Parameter(**dict(zip(keys, row, strict=True))) for name, row in zip(names, rows, strict=True)}


def _summarise(likelihood: Likelihood, kind: WeightKind) -> DataSummary:
    visits, structure = likelihood.visits, likelihood.structure
    model = structure.model
    numeric = {name: visits.columns[name] for name in covariates_of(model) if name not in structure.encoding.levels}
    ranges = {name: (values.min(), values.max()) for name, values in ({model.data.time: visits.time} | numeric).items()}
    return DataSummary(
        subjects=len(likelihood.weight),
        rows=len(visits.time),
        ranges=ranges,
        weighted=bool((likelihood.weight % 1).any()),
        fingerprint=visits.fingerprint([*model.markers, *fitted_side_outcomes(model)]),
        notes=[*visits.notes, *visits.doubts],
        doubts=list(visits.doubts),
        rising=rising_columns(model, visits),
        evidence=visits.evidence,
        weights=kind,
    )


def resume(fit: Fit, visits: Visits) -> tuple[Problem, Optimum]:
    """The problem that a fit solved, given its data again."""
    require_maximum(fit)
    likelihood = fitted_likelihood(fit, visits)
    problem = Problem.of(likelihood)
    objective = problem.objective
    point = objective.at(problem.point_of(fit._estimates))
    return problem, Optimum(point, Curvature.of((objective.hessian(point, 1) + objective.hessian(point, -1)) / 2), True)


def _perhaps_outdated(fit: Fit) -> str:
    earlier = fit._record.data.evidence is None
    return " Or an earlier Sojourn read them in a way that has been corrected, and they should be refitted." * earlier


def require_same_rows(fit: Fit, visits: Visits) -> None:
    data = fit._record.data
    if visits.fingerprint([*fit.model.markers, *fitted_side_outcomes(fit.model)]) != data.fingerprint:
        raise InputError(
            f"These are not the data that were fitted: they have {len(visits.time):,} rows, the fit had "
            f"{data.rows:,}, and their times or outcomes differ.{_perhaps_outdated(fit)}"
        )


def fitted_likelihood(fit: Fit, visits: Visits) -> Likelihood:
    """Refuses visits that are not the ones fitted."""
    require_same_rows(fit, visits)
    likelihood, _, value = likelihood_at(fit._structure, visits, fit._estimates)
    if abs(value - fit.minus2loglik) > tolerance_for(likelihood) * (10 if fit._draws is None else 1000):
        raise InputError(
            f"These are not the data that were fitted: their -2 log-likelihood is {value:.3f}, "
            f"and the fit had {fit.minus2loglik:.3f}.{_perhaps_outdated(fit)}"
        )
    return likelihood
