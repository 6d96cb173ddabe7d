"""One fit from those to several imputations of the same data, by Rubin's rules."""

import math
from statistics import NormalDist

import numpy as np

from sojourn._errors import InputError, listing
from sojourn._inference.bootstrap import covariance_factor_of
from sojourn._inference.estimates import saved_parameters, with_profiles
from sojourn._inference.intervals import PROFILE_SCORES, student_score, two_sided_p
from sojourn._inference.parameter_draws import USUAL_DRAWS, parameter_draws
from sojourn._inference.preconditions import require_converged
from sojourn._inference.rubin import barnard_rubin, missing_shares
from sojourn._inference.smooth_terms import typical_smoothing
from sojourn._saved.fitted import Fitted
from sojourn._saved.record import DataSummary, Mixture, Pooling, Profile
from sojourn._types import Bools, Floats
from sojourn._version import __version__


def pooled(fits: list[Fitted], seed: int) -> Fitted:
    _require_alike(fits)
    first, count = fits[0], len(fits)
    records, names = [fit.record for fit in fits], fits[0].structure.names
    loose = np.array([np.isin(names, own.undetermined) for own in records])
    undetermined = np.asarray(loose.any(axis=0))
    each = np.array([_off_boundary(fit, own & ~loose.all(axis=0)) for fit, own in zip(fits, loose, strict=True)])
    each = np.where(np.isnan(each), np.nanmedian(each, axis=0), each)
    estimates = each[0] + (each - each[0]).mean(axis=0)  # So that a fixed parameter keeps its value exactly.
    within = _joined([fit.covariance_factor / np.sqrt(count) for fit in fits])
    between = covariance_factor_of(each)
    total = _joined([within, between * np.sqrt(1 + 1 / count)])
    data, shares = _joined_data([own.data for own in records]), missing_shares(within, between, count)
    degrees = barnard_rubin(shares, count, data.design_degrees)
    profiles = {
        name: _pooled_profile(fits, name)
        for name in names
        if any(name in own.profiles for own in records)
        and all(name in own.profiles or own.parameters[name].se for own in records)
    }
    findings = [finding for own in records for finding in own.findings]
    findings += _findings(fits, float(shares[~undetermined].max(initial=0)), bool(undetermined.any()))
    centres = _draws(fits, estimates, between, ~undetermined, np.random.default_rng(seed))
    return first.updated(
        sojourn=__version__,
        seed=seed,
        uncertainty="pooled",
        pooling=Pooling(imputations=count, within=within.tolist(), between=between.tolist()),
        minus2loglik=float(np.mean([own.minus2loglik for own in records])),
        parameters=with_profiles(saved_parameters(names, estimates, total, undetermined, degrees), profiles),
        undetermined=[name for name, loose in zip(names, undetermined, strict=True) if loose],
        findings=list(dict.fromkeys(findings)),
        outdated=list(dict.fromkeys(reason for own in records for reason in own.outdated)),
        data=data,
        covariance_factor=total.tolist(),
        flat_directions=_flat_directions(fits).tolist(),
        profiles=profiles,
        mixture=Mixture(centres=centres.tolist(), factor=[[] for _ in names]),
        extremes=[own for record in records for own in record.extremes if own.onward and _is_open(profiles)],
        optima=[],
        near_zero_rates=[],
        draws=None,
        sampling=None,
        smoothing=typical_smoothing([own.smoothing for own in records]),
    )


def _require_alike(fits: list[Fitted]) -> None:
    if len(fits) < 2:
        raise InputError("Pooling needs the fits to two or more imputations.")
    first = fits[0].record
    for number, fit in enumerate(fits, start=1):
        require_converged(fit)
        record = fit.record
        if record.posterior or record.pooling:
            what = "a posterior" if record.posterior else "pooled already"
            raise InputError(f"Rubin's rules pool maximum-likelihood fits, but fit {number} is {what}.")
        if record.model != first.model:
            raise InputError(f"Fits 1 and {number} are of different models. Fit one model to every imputation.")
        if list(record.parameters) != list(first.parameters) or record.encoding.levels != first.encoding.levels:
            raise InputError(
                f"Fits 1 and {number} found different levels of a covariate, so their parameters differ. "
                "Merge a rare level with another."
            )
        theirs = record.encoding.transforms
        if learned := [call for call, own in first.encoding.transforms.items() if own != theirs.get(call)]:
            raise InputError(
                f"{listing(learned)} took other centres or knots in fit {number} than in fit 1, so its parameters mean "
                "something else. State them in the formula, as in I(x - 12) or with a spline's knots and bounds."
            )
        if (record.data.frailty_units, record.data.grouping) != (first.data.frailty_units, first.data.grouping):
            raise InputError(f"Fits 1 and {number} differ in who shares a frailty.")
        if (record.uncertainty, record.data.weights) != (first.uncertainty, first.data.weights):
            raise InputError(f"Fits 1 and {number} have different kinds of standard error. Make them all in one way.")


def _joined(factors: list[Floats]) -> Floats:
    """A factor of the sum of some covariances, from theirs."""
    return np.asarray(np.transpose(np.linalg.qr(np.hstack(factors).T, mode="r")))


def _joined_data(each: list[DataSummary]) -> DataSummary:
    ranges = {
        name: (min(own.ranges[name][0] for own in each), max(own.ranges[name][1] for own in each))
        for name in each[0].ranges
    }
    notes, doubts = (list(dict.fromkeys(t for own in each for t in getattr(own, key))) for key in ("notes", "doubts"))
    changes = each[0].changes if all(own.changes == each[0].changes for own in each) else {}
    return each[0].model_copy(update={"ranges": ranges, "notes": notes, "doubts": doubts, "changes": changes})


def _flat_directions(fits: list[Fitted]) -> Floats:
    """Those of every fit, with no repeats."""
    directions = np.hstack([np.array(fit.record.flat_directions, ndmin=2) for fit in fits])
    vectors, values, _ = np.linalg.svd(directions / np.sqrt(len(fits)), full_matrices=False)
    return np.asarray((vectors * values)[:, values > 1e-9 * values.max(initial=0)])


def _is_open(profiles: dict[str, Profile]) -> bool:
    return any(np.isinf(own.limits(0.95)).any() for own in profiles.values())


def _findings(fits: list[Fitted], missing: float, on_boundary: bool) -> list[str]:
    findings, count = [], len(fits)
    distinct = len({fit.estimates.tobytes() for fit in fits})
    if distinct < count:
        findings.append(
            f"Only {distinct} of the {count} fits differ. If an imputation was used twice, or none touched what the "
            "model reads, the intervals do not allow for the missing values."
        )
    sizes = [fit.record.data.subjects for fit in fits]
    if min(sizes) < max(sizes):
        findings.append(
            f"The fits have from {min(sizes):,} to {max(sizes):,} subjects. Rubin's rules are for imputations of one "
            "data set, and do not combine cohorts."
        )
    wanted = max(math.ceil(100 * missing), 20 * on_boundary)
    if count < wanted:
        findings.append(
            f"Up to {missing:.0%} of a parameter's variance is due to the missing values. With {count} imputations the "
            f"intervals would change with the imputer's seed; about {wanted} make them steady."
        )
    return findings


def _off_boundary(fit: Fitted, chosen: Bools) -> Floats:
    """The estimates, with each chosen one that is on a boundary moved to where its root is 1: by half an event.

    It is otherwise wherever the search stopped, and one imputation with no events would swamp the mean of all.
    It is NaN if it has no limit on either side.
    """
    estimates = fit.estimates.copy()
    for index in np.flatnonzero(chosen):
        name = fit.structure.names[index]
        if name not in fit.record.profiles:
            raise InputError(f'Only some fits determine "{name}". To be pooled, they need the default intervals.')
        finite = [own for own in fit.record.profiles[name].limits(1 - two_sided_p(1.0)) if np.isfinite(own)]
        estimates[index] = np.mean(finite) if finite else np.nan
    return estimates


def _draws(
    fits: list[Fitted], estimates: Floats, between: Floats, determined: Bools, rng: np.random.Generator
) -> Floats:
    """Each fit's own errors, plus a draw from Student's t for the spread between imputations.

    Undetermined estimates have no spread that means anything, and keep each fit's own draws as they are.
    """
    count = len(fits)
    own = [parameter_draws(fit, math.ceil(USUAL_DRAWS / count), 0.95, rng) for fit in fits]
    centred = np.vstack(
        [draws + (estimates - fit.estimates) * determined for draws, fit in zip(own, fits, strict=True)]
    )
    spread = np.sqrt((1 + 1 / count) * (count - 1) / rng.chisquare(count - 1, (len(centred), 1)))
    return np.asarray(centred + spread * rng.standard_normal((len(centred), between.shape[1])) @ between.T * determined)


def _pooled_profile(fits: list[Fitted], name: str) -> Profile:
    """Rubin's rules on each fit's normal score at each value, whose variance within an imputation is 1."""
    each, count = [_profile_of(fit, name) for fit in fits], len(fits)
    known = np.unique([value for own in each for value in own.values])
    beyond = np.ptp(known) * np.linspace(0.02, 2, 100)
    values = np.unique([*known, *(known[0] - beyond), *(known[-1] + beyond), 0.0])
    scores = np.array([_scores_at(own, values) for own in each])
    added = (1 + 1 / count) * scores.var(axis=0, ddof=1)
    statistics, degrees = scores.mean(axis=0) / np.sqrt(1 + added), barnard_rubin(added / (1 + added), count, np.inf)
    p = np.array([two_sided_p(*own) for own in zip(statistics, degrees, strict=True)])
    joint = -np.sign(statistics) * [NormalDist().inv_cdf(max(own / 2, 1e-300)) for own in p]
    # Far out a score may fall back. A limit is the farthest value that is not rejected.
    rising = np.where(joint < 0, np.maximum.accumulate(joint), np.minimum.accumulate(joint[::-1])[::-1])
    wanted = [own for own in _signed_scores() if rising[0] <= own <= rising[-1]] or [0.0]
    return Profile(
        scores=wanted,
        values=np.interp(wanted, np.maximum.accumulate(rising), values).tolist(),
        open=(any(own.open[0] for own in each), any(own.open[1] for own in each)),
        p=float(p[values == 0][0]) if any(own.p is not None for own in each) else None,
    )


def _signed_scores() -> list[float]:
    return [*(-own for own in PROFILE_SCORES[::-1]), 0.0, *PROFILE_SCORES]


def _profile_of(fit: Fitted, name: str) -> Profile:
    """A quadratic one, where the fit needed none."""
    if name in fit.record.profiles:
        return fit.record.profiles[name]
    own, degrees = fit.record.parameters[name], fit.record.data.design_degrees
    values = [own.estimate + student_score(score, degrees) * (own.se or 0.0) for score in _signed_scores()]
    return Profile(scores=_signed_scores(), values=values, open=(False, False))


def _scores_at(profile: Profile, values: Floats) -> Floats:
    """Beyond its ends, a profile stays level if it is open, and otherwise goes on in a straight line."""
    known, scores = np.array(profile.values), np.array(profile.scores)
    result = np.interp(values, known, scores)
    for end, inner, is_open in ((0, 3, profile.open[0]), (-1, -4, profile.open[1])):
        if not is_open and len(known) > 3 and known[end] != known[inner]:
            slope = (scores[end] - scores[inner]) / (known[end] - known[inner])
            result += slope * ((values - known[end]).clip(max=0) if end == 0 else (values - known[end]).clip(0))
    return np.asarray(result)
