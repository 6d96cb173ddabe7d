"""Estimates with their standard errors and intervals; hazard ratios."""

import math
import re

import numpy as np
import pandas as pd

from sojourn._errors import InputError, count, listing, warn
from sojourn._inference.intervals import half_width, tails, two_sided_p
from sojourn._inference.rubin import parameter_degrees
from sojourn._likelihood.curves import in_curves, is_penalised
from sojourn._model.frailty import LOG_SD
from sojourn._model.rules import require_rates
from sojourn._saved.fitted import Fitted
from sojourn._saved.record import Parameter, Profile, Record
from sojourn._types import Bools, Floats

_LEVEL_WITHOUT_REFERENCE = re.compile(r"[^:]*\[(?!T\.)[^:]*\]")  # sex[male], as against sex[T.male]


def saved_parameters(
    names: list[str],
    estimates: Floats,
    covariance_factor: Floats,
    unknown: Bools,
    degrees: Floats | float = math.inf,
    draws: Floats | None = None,
) -> dict[str, Parameter]:
    """Estimates with standard errors and 95% intervals, except where those are `unknown`."""
    errors = np.where(unknown, np.nan, np.linalg.norm(covariance_factor, axis=1))
    lowers, uppers = _interval(estimates, errors, degrees, draws, 0.95)
    return {
        name: Parameter(estimate=float(estimate), se=_or_none(error), lower=_or_none(lower), upper=_or_none(upper))
        for name, estimate, error, lower, upper in zip(names, estimates, errors, lowers, uppers, strict=True)
    }


def _or_none(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def with_profiles(parameters: dict[str, Parameter], profiles: dict[str, Profile]) -> dict[str, Parameter]:
    changed = {}
    for name, profile in profiles.items():
        lower, upper = map(_or_none, profile.limits(0.95))
        changed[name] = parameters[name].model_copy(update={"lower": lower, "upper": upper})
    return parameters | changed


def _interval(
    estimates: Floats, error: Floats, degrees: Floats | float, draws: Floats | None, level: float
) -> tuple[Floats, Floats]:
    """From the quantiles of any draws, and otherwise Wald's. NaN where the standard error is."""
    half = np.array([half_width(level, own) for own in np.atleast_1d(degrees)])
    if draws is None:
        return estimates - half * error, estimates + half * error
    quantiles = np.quantile(draws, tails(level), axis=0)
    stretched = quantiles + (half / half_width(level) - 1) * (quantiles - estimates)
    lower, upper = np.where(np.isnan(error), np.nan, stretched)
    return lower, upper


def too_few_refits(record: Record, level: float) -> list[str]:
    """The most extreme of B refits stands at about the 1 / (B + 1) quantile."""
    refits = len(record.draws or ())
    needed = math.ceil(1 / tails(level)[0] - 1 - 1e-9)
    if record.uncertainty != "bootstrap" or refits >= needed:
        return []
    return [
        f"{count(refits, 'bootstrap refit')} cannot give {level * 100:g}% limits, which come out too narrow. "
        f"They need at least {needed:,}, and are steady from about {25 * (needed + 1):,}."
    ]


def check_intervals(intervals: str, *more: str) -> None:
    if intervals not in ("auto", "wald", *more):
        raise InputError(f'"intervals" must be one of {listing(["auto", "wald", *more])}, not "{intervals}".')


def interval_methods(record: Record) -> list[str]:
    """How each parameter's interval is made."""
    usual = {"hessian": "wald", "robust": "wald", "pooled": "wald"}.get(record.uncertainty, record.uncertainty)
    return [
        "profile" if name in record.profiles else "none" if own.se is None else "fixed" if own.se == 0 else usual
        for name, own in record.parameters.items()
    ]


def parameter_table(fit: Fitted, level: float = 0.95, intervals: str = "auto") -> pd.DataFrame:
    check_intervals(intervals)
    record, draws = fit.record, fit.draws
    if intervals == "wald":
        if record.uncertainty in ("posterior", "prior"):
            raise InputError("Wald intervals are for a maximum, and this is a sampled posterior.")
        record, draws = record.model_copy(update={"profiles": {}, "uncertainty": "hessian"}), None
    if record.uncertainty == "bootstrap" and level != 0.95:  # The notes speak for that level.
        for caution in too_few_refits(record, level):
            warn(caution)
    names, degrees = list(record.parameters), parameter_degrees(record)
    error = np.array([np.nan if value.se is None else value.se for value in record.parameters.values()])
    lower, upper = _interval(fit.estimates, error, degrees, draws, level)
    with np.errstate(all="ignore"):
        z = np.where(error > 0, fit.estimates / error, np.nan)
    p = np.array([two_sided_p(*own) for own in zip(z, degrees, strict=True)])
    if record.uncertainty == "bootstrap" and draws is not None:
        p = np.where(_has_long_tails(draws, error), _bootstrap_p(draws), p)
    for name, profile in record.profiles.items():
        index = names.index(name)
        lower[index], upper[index] = profile.limits(level)
        p[index] = p[index] if profile.p is None else profile.p
    if level > 0.999 and record.profiles:
        warn("A fit keeps its profiles up to a level of 99.9%. For more, use profile_intervals with the data.")
    table = pd.DataFrame({"parameter": names, "estimate": fit.estimates, "se": error, "lower": lower, "upper": upper})
    if record.posterior is None:
        table["p"] = np.where(is_penalised(fit.structure) | (table["parameter"] == LOG_SD), np.nan, p)
    else:
        mixing = pd.DataFrame([own.model_dump() for own in record.posterior.mixing.values()], dtype=float)
        table = pd.concat([table, mixing], axis=1)
    return table.assign(method=interval_methods(record))


def _has_long_tails(draws: Floats, error: Floats) -> Bools:
    """A few refits on a boundary inflate a standard error, so that Wald's test would miss a plain effect."""
    return np.asarray(error > 2 * np.ptp(np.quantile(draws, [0.25, 0.75], axis=0), axis=0) / 1.349)


def _bootstrap_p(draws: Floats) -> Floats:
    """The level at which the percentile interval would reach 0."""
    beyond = np.minimum((draws <= 0).sum(axis=0), (draws >= 0).sum(axis=0))
    return np.asarray(np.minimum(2 * (beyond + 1) / (len(draws) + 1), 1))


def hazard_ratio_table(fit: Fitted, level: float, intervals: str) -> pd.DataFrame:
    require_rates(fit.model, "A hazard ratio")
    rates = fit.structure.rates
    # Without a constant, the levels of a category are rates and not ratios.
    is_level = np.array([bool(_LEVEL_WITHOUT_REFERENCE.fullmatch(name)) for name in rates.columns])
    has_constant = np.isin(rates.owner, rates.owner[rates.column == 0])
    is_ratio = (rates.column > 0) & (has_constant | ~is_level[rates.column])
    is_ratio &= ~in_curves(fit.structure)[rates.parameter]
    table = parameter_table(fit, level, intervals).iloc[rates.parameter[is_ratio]]
    with np.errstate(over="ignore"):
        figures = {name: np.exp(table[name].to_numpy()) for name in ("estimate", "lower", "upper")}
    figures["estimate"][table["se"].isna()] = np.nan
    figures |= {name: table[name].to_numpy() for name in ("p", "method") if name in table}
    labels = {
        "transition": [rates.owners[owner].name for owner in rates.owner[is_ratio]],
        "term": [rates.columns[column] for column in rates.column[is_ratio]],
    }
    return pd.DataFrame({**labels, **figures})
