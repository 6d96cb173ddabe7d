"""What a fit keeps of its penalty, and how its intervals allow for the choice of that."""

import numpy as np
import pandas as pd

from sojourn._inference.intervals import half_width, student_score, two_sided_p
from sojourn._likelihood.curves import penalised_curves
from sojourn._optimise.penalty import Penalty
from sojourn._optimise.search import Search
from sojourn._saved.fitted import Fitted
from sojourn._saved.record import Mixture, Profile, Record, Smoothing, SmoothTerm
from sojourn._types import Floats

_CROWDED = 0.85  # A curve that uses this share of its bends' degrees of freedom may need more.
_BARE = 0.8  # A gap between two knots that takes this share of the range is too long for one cubic.


def saved_smoothing(found: Search, free_parameters: int) -> Smoothing | None:
    smoothing, structure = found.smoothing, found.problem.likelihood.structure
    if smoothing is None:
        return None
    fits = smoothing.fits
    smoothness, effects, degrees = fits.penalty(smoothing.amplitudes).smoothness, fits.effects, smoothing.degrees
    terms = [
        SmoothTerm(
            owner=curve.owner,
            term=curve.term,
            edf=degrees[number] + (structure.ties.group[curve.parameters[0]] >= 0),
            smoothness=smoothness[number] / fits.mean_weight,
            estimated=curve.smoothness is None,
            design_effect=effects[number] / fits.mean_weight,
        )
        for number, tied in enumerate(penalised_curves(structure))
        for curve in tied
    ]
    lost = np.array([len(curve.bends) for curve in fits.standard.curves]) - degrees
    return Smoothing(
        terms=terms,
        edf=free_parameters - lost.sum(),
        shrinkage=lost @ effects / fits.mean_weight,
        choice=smoothing.choice.tolist(),
    )


def smoothing_findings(found: Search) -> list[str]:
    smoothing = found.smoothing
    if smoothing is None or not found.optimum.converged:
        return []
    findings = [
        f'"{curve.name}" bends about as much as its {len(curve.spline.knots)} knots allow, so they may be too few. '
        "See whether it changes with more, as in s(x, knots=20)."
        for curve, degrees in zip(smoothing.fits.standard.curves, smoothing.degrees, strict=True)
        if curve.smoothness is None and len(curve.bends) > 3 and degrees > _CROWDED * len(curve.bends)
    ]
    for curve in smoothing.fits.standard.curves:
        knots, gaps = curve.spline.knots, np.diff(curve.spline.knots)
        if len(knots) > 4 and gaps[widest := gaps.argmax()] > _BARE * gaps.sum():
            findings.append(
                f'"{curve.name}" has no knot between {knots[widest]:.4g} and {knots[widest + 1]:.4g}, which is most of '
                "its range, so it cannot follow a bend there. Look for an outlier, take logarithms, or give the knots."
            )
    if not smoothing.settled:
        findings.append(
            "The search for the smoothness did not settle, so the curves are those of its last step. "
            "See whether they change when it is stated, as in s(x, smoothness=100)."
        )
    return findings


def sampled_smoothing(found: Search, at_mode: Record, amplitudes: Floats) -> Smoothing | None:
    """From some evenly spaced draws of the log amplitudes [draws, curves]."""
    if found.smoothing is None:
        return None
    each = [found.smoothing._replace(amplitudes=own) for own in amplitudes[:: max(len(amplitudes) // 200, 1)]]
    return typical_smoothing(
        [saved_smoothing(found._replace(smoothing=own), at_mode.degrees_of_freedom) for own in each]
    )


def typical_smoothing(several: list[Smoothing | None]) -> Smoothing | None:
    """Over imputations or draws: the median smoothness, and the mean degrees of freedom."""
    each = [own for own in several if own is not None]
    if not each:
        return None
    terms = [
        alike[0].model_copy(
            update={
                "edf": float(np.mean([own.edf for own in alike])),
                "smoothness": float(np.exp(np.median(np.log([own.smoothness for own in alike])))),
            }
        )
        for alike in zip(*(own.terms for own in each), strict=True)
    ]
    edf, shrinkage = np.mean([(own.edf, own.shrinkage) for own in each], axis=0)
    return Smoothing(terms=terms, edf=edf, shrinkage=shrinkage, choice=[[] for _ in each[0].choice])


def smoothness_table(fit: Fitted) -> pd.DataFrame:
    curves = [curve for tied in penalised_curves(fit.structure) for curve in tied]
    terms = fit.record.smoothing.terms if fit.record.smoothing else []
    rows = [own.model_dump() | {"knots": list(curve.spline.knots)} for own, curve in zip(terms, curves, strict=True)]
    return pd.DataFrame(rows, columns=["owner", "term", "edf", "smoothness", "estimated", "knots"])


def penalty_of(fit: Fitted) -> Penalty | None:
    record = fit.record
    if record.smoothing is None:
        return None
    curves = [first for first, *_ in penalised_curves(fit.structure)]
    stated = {(own.owner, own.term): own.smoothness for own in record.smoothing.terms}
    mean_weight = record.sampling.mean_weight if record.sampling else 1.0
    return Penalty(curves, mean_weight * np.array([stated[own.owner, own.term] for own in curves]), len(fit.estimates))


def _choice_factor(fit: Fitted) -> Floats:
    smoothing = fit.record.smoothing
    return np.zeros((len(fit.estimates), 0)) if smoothing is None else np.array(smoothing.choice, ndmin=2)


def choice_errors(fit: Fitted) -> Floats:
    """[parameters]: the standard error that the choice of smoothness adds."""
    return np.asarray(np.linalg.norm(_choice_factor(fit), axis=1))


def given_smoothness(fit: Fitted) -> Floats:
    """The covariance factor by the Hessian or the sandwich, without the columns that the choice added to it."""
    return fit.covariance_factor[:, : fit.covariance_factor.shape[1] - _choice_factor(fit).shape[1]]


def widened_mixture(mixture: Mixture, fit: Fitted) -> Mixture:
    factor = np.hstack([np.array(mixture.factor, ndmin=2), _choice_factor(fit)])
    return mixture.model_copy(update={"factor": factor.tolist()})


def widened_profile(profile: Profile, estimate: float, error: float, degrees: float) -> Profile:
    """A profile holds the smoothness. The `error` of its choice is added to each limit in quadrature."""
    if not error:
        return profile
    roots = np.array([student_score(score, degrees) for score in profile.scores])
    values = estimate + np.sign(roots) * np.hypot(np.array(profile.values) - estimate, roots * error)
    p = profile.p
    if p is not None:
        if values[0] < 0 < values[-1]:
            p = two_sided_p(float(np.interp(0.0, values, profile.scores)))
        elif 0 < p < 1 and estimate:  # Beyond the table, the root falls as it would for a quadratic.
            root = half_width(1 - max(p, 1e-15), degrees)
            p = two_sided_p(root / float(np.hypot(1, root * error / estimate)), degrees)
    return profile.model_copy(update={"values": values.tolist(), "p": p})
