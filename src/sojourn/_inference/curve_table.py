"""The fitted curves of s() terms, with pointwise intervals."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from sojourn._errors import InputError, warn
from sojourn._inference.intervals import half_width, tails
from sojourn._inference.parameter_draws import parameter_draws
from sojourn._inference.preconditions import require_converged
from sojourn._likelihood.curves import curves_of
from sojourn._saved.fitted import Fitted
from sojourn._types import Floats

_COLUMNS = ["owner", "term", "at", "estimate", "se", "lower", "upper"]
_POINTS = 101
_DRAWS = 10_000


def curve_table(fit: Fitted, level: float, at: float | Iterable[float] | None) -> pd.DataFrame:
    """Intervals are Wald's if the fit's draws are normal, and otherwise the quantiles of those."""
    require_converged(fit)
    record, quantiles, asked = fit.record, tails(level), None if at is None else _numbers(at)
    is_normal = fit.draws is None and record.mixture is None
    draws = None if is_normal else parameter_draws(fit, _DRAWS, level, np.random.default_rng(record.seed))
    flat, tables = np.array(record.flat_directions, ndmin=2), []
    for curve in curves_of(fit.structure):
        knots, own = curve.spline.knots, curve.parameters
        x = np.linspace(knots[0], knots[-1], _POINTS) if asked is None else asked
        if (far := np.abs(x - np.mean([knots[0], knots[-1]])) > 0.6 * np.ptp(knots)).any():
            warn(
                f'{x[far][0]:g} is far outside the knots of "{curve.name}", which run from {knots[0]:.4g} to '
                f"{knots[-1]:.4g} on the scale of its argument. The curve is only drawn on straight."
            )
        columns = curve.spline.columns(x)
        estimate = fit.estimates[own] @ columns
        error = np.linalg.norm(columns.T @ fit.covariance_factor[own], axis=1)
        if draws is None:
            limits = estimate + np.outer([-1, 1], error) * half_width(level, record.data.design_degrees)
        else:
            limits = np.quantile(draws[:, own] @ columns, quantiles, axis=0)
        undetermined = np.linalg.norm(columns.T @ flat[own], axis=1) > 1e-3 * error + 1e-9
        figures = np.where(undetermined, np.nan, [estimate, error, *limits])
        tables.append(pd.DataFrame(dict(zip(_COLUMNS, [curve.owner, curve.term, x, *figures], strict=True))))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=_COLUMNS)


def _numbers(at: float | Iterable[float]) -> Floats:
    try:
        values = np.array(list(at) if isinstance(at, Iterable) and not isinstance(at, str) else [at], dtype=float)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError('"at" must be a finite number, or a list of them.')
    return values
