"""Intervals that look after themselves: Wald's where the likelihood is near to quadratic, and else the profile's."""

import numpy as np

from sojourn._errors import listing
from sojourn._inference.calibration import Calibration
from sojourn._inference.estimates import with_profiles
from sojourn._inference.intervals import PROFILE_SCORES, half_width, student_score, two_sided_p
from sojourn._inference.likelihood_draws import likelihood_draws
from sojourn._inference.maximum_likelihood import fit_of
from sojourn._inference.profile_likelihood import Profiler
from sojourn._inference.profiling import Profiling
from sojourn._inference.restarts import HigherMaximum, on_finer_grid, unsolved_limits
from sojourn._inference.smooth_terms import choice_errors, given_smoothness, widened_mixture, widened_profile
from sojourn._inference.subspace import Subspace
from sojourn._optimise.search import Search, is_surely_better
from sojourn._optimise.smoothing import smoothed_again
from sojourn._progress import Report, silent
from sojourn._saved.fitted import Fitted
from sojourn._saved.record import Extreme, Profile
from sojourn._types import Floats

_MOST_RESTARTS = 5
_ONWARD = 15.0  # How much further a linear predictor is taken along a plateau, for a figure to show its limit.


def checked_fit(found: Search, seed: int, robust: bool = False, report: Report = silent) -> Fitted:
    """The fit at a maximum, with profiles where they are needed. Those may lead to a higher maximum."""
    for restarts_left in range(_MOST_RESTARTS, -1, -1):
        fit = fit_of(found, seed, robust)
        if not fit.record.converged or not found.problem.size:
            return fit
        profiling, higher = _profiling(found, fit, report), HigherMaximum(found, seed, attempts=3 * bool(restarts_left))
        profiling.run(is_outdone=higher.is_reached)
        unsolved = [] if higher.result else unsolved_limits(profiling)
        again = on_finer_grid(found, unsolved[0][1]) if unsolved and restarts_left else higher.result
        if again is None:
            break
        found = smoothed_again(again, seed) if again is higher.result else again
    if unsolved:
        names = listing(dict.fromkeys(fit.structure.names[parameter] for parameter, _ in unsolved))
        caution = f"At a limit of {names} the rates change too sharply with time to be solved well, so it is rough."
        fit = fit.updated(findings=[*fit.record.findings, caution])
    return _with_results(fit, profiling, seed) if profiling.profiles else fit


def _profiling(found: Search, fit: Fitted, report: Report) -> Profiling:
    problem, optimum, data = found.problem, found.optimum, fit.record.data
    sandwich = given_smoothness(fit) if fit.record.uncertainty == "robust" else None
    return Profiling(
        Subspace.whole(problem, optimum).without(problem.coordinates.aliased),
        Calibration.of(problem, optimum, sandwich, data.weights == "sampling"),
        half_width(0.95, data.design_degrees),
        student_score(PROFILE_SCORES[-1], data.design_degrees),
        found.rivals,
        report,
    )


def _with_results(fit: Fitted, profiling: Profiling, seed: int) -> Fitted:
    structure, degrees = fit.structure, fit.record.data.design_degrees
    problem, ties = profiling.space.problem, structure.ties
    redundant = problem.coordinates.redundant
    effects = {int(own) for predictor in structure.predictors for own in predictor.parameter[predictor.column > 0]}
    profiles = dict[str, Profile]()
    for parameter, name in enumerate(structure.names):
        both = profiling.profiles.get(int(ties.leaders[ties.group[parameter]])) if ties.group[parameter] >= 0 else None
        if both and not redundant[parameter]:
            estimate = float(fit.estimates[parameter])
            p = _p_value(both, estimate, degrees) if parameter in effects else None
            profile = _saved_profile(both, estimate, degrees, p)
            profiles[name] = widened_profile(profile, estimate, choice_errors(fit)[parameter], degrees)

    findings = list(fit.record.findings)
    if lost := [name for name, own in profiles.items() if np.isnan(own.limits(0.95)).any()]:
        findings.append(f"The profile of {listing(lost)} could not be followed to a limit, which is left blank.")
    top = profiling.space.optimum.point
    if better := [own for own in profiling.better if is_surely_better(problem, own, top)]:
        gain = 2 * problem.unit * (top.value - better[0].value)
        findings.append(
            f"Profiling met a -2 log-likelihood lower by {gain:.2f}, on a narrow peak that suits a few subjects or "
            "where there is no optimum. The estimates stay here, and the intervals reach there."
        )
    # A figure gets no interval only if it changes along a direction in which the data set no limit at all.
    unbounded = redundant | [
        name in profiles and np.isinf(profiles[name].limits(0.5)).all() for name in structure.names
    ]
    bounded = [own for own in profiling.profiles if not unbounded[own] and profiling.space.is_flat(own)]
    flat = _leaving_still(np.array(fit.record.flat_directions, ndmin=2), bounded)
    profiling.add_patterns()
    followed = [*profiling.profilers, *profiling.patterns]
    return fit.updated(
        parameters=with_profiles(fit.record.parameters, profiles),
        profiles=profiles,
        findings=findings,
        mixture=widened_mixture(likelihood_draws(profiling, degrees, seed), fit),
        extremes=[extreme for own in followed for extreme in _extremes(own, profiling.root)],
        flat_directions=flat.tolist(),
        near_zero_rates=[],
    )


def _leaving_still(directions: Floats, parameters: list[int]) -> Floats:
    """The combinations of some directions [parameters, directions] in which some parameters do not move."""
    if not parameters or not directions.size:
        return directions
    rows = directions[parameters] / np.linalg.norm(directions[parameters], axis=1, keepdims=True).clip(1e-300)
    _, values, vectors = np.linalg.svd(rows)
    return np.asarray(directions @ vectors[np.count_nonzero(values > 1e-3) :].T)


def _saved_profile(both: list[Profiler], estimate: float, degrees: float, p: float | None) -> Profile:
    roots = np.array([student_score(score, degrees) for score in PROFILE_SCORES])
    table = {0.0: estimate}
    for profiler in both:
        for score, distance in zip(PROFILE_SCORES, profiler.distances(roots), strict=True):
            if np.isfinite(distance):
                table[profiler.side * score] = estimate + profiler.side * profiler.size * float(distance)
    scores = sorted(table)
    return Profile(scores=scores, values=[table[own] for own in scores], open=(both[0].is_open, both[1].is_open), p=p)


def _p_value(both: list[Profiler], estimate: float, degrees: float) -> float | None:
    """Of the likelihood-ratio test that the parameter is 0."""
    profiler = both[estimate < 0]
    distance = abs(estimate) / profiler.size
    traced, best = profiler.points, profiler.best
    starts = [profiler.positions(np.array([distance]))[0], np.zeros(len(best.x))]
    root = profiler.visit(distance, *starts[: 1 + (distance > traced[-1].distance)], gain=1e-6).root
    profiler.points = traced
    return two_sided_p(root, degrees) if np.isfinite(root) else None


def _extremes(profiler: Profiler, root: float) -> list[Extreme]:
    """The point at the 95% limit, and the end of a profile that levels off."""
    coordinates, found = profiler.problem.coordinates, []
    limit = profiler.distances(np.array([root]))
    if np.isfinite(limit[0]):
        found.append(Extreme(level=0.95, point=coordinates.parameters(profiler.positions(limit)[0]).tolist()))
    if profiler.is_open and len(profiler.points) > 1:
        before, last = profiler.points[-2:]
        level = 1 - two_sided_p(last.root * half_width(0.95) / root)
        onward = _ONWARD * (last.x - before.x) / coordinates.reach(last.x - before.x)
        rise = profiler.scale * (profiler.problem.objective.at(last.x + onward).value - profiler.top.value)
        stays_level = rise < (last.root + 0.3) ** 2
        found.append(
            Extreme(
                level=level,
                point=coordinates.parameters(last.x).tolist(),
                onward=(coordinates.basis @ onward * stays_level).tolist(),
            )
        )
    return found
