"""The test of fit: a score test for each term that a formula might lack, and the largest of them.

It simulates nothing, so it holds under any schedule that the likelihood allows. Each subject's share of a score is
cleared of what estimation explains (Neyman's C(alpha)), and the spread comes from those shares, as in a sandwich.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from sojourn._data.frailty_units import FrailtyUnits
from sojourn._data.survey import SurveyDesign
from sojourn._diagnose.looks import Looks
from sojourn._diagnose.significance import adjusted_p, from_student, signed_roots
from sojourn._errors import InputError
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.row_slopes import RowSlopes
from sojourn._types import Floats

_LEAST_EVENTS = 2  # The information that a look needs, in events.
# In events too. A direction with far less information than this, as at a boundary, was not in effect estimated.
_RIDGE = 0.1


class _Component(NamedTuple):
    part: str
    where: str
    shares: Floats  # [subjects], without their weights, on a scale where one event adds about 1.


def misfit_table(likelihood: Likelihood, estimates: Floats, seed: int) -> pd.DataFrame:
    """`part`, `where`, `z` and the adjusted `p` of each look, the worst first."""
    model, visits, rng = likelihood.structure.model, likelihood.visits, np.random.default_rng([seed, 0])
    working, weight = likelihood.to_working @ estimates, likelihood.weight / likelihood.weight.mean()
    looks = Looks.of(model, visits)
    units, components = np.ones(len(working)), list[_Component]()
    for slopes in _slopes(likelihood, working, looks.cuts, rng):
        unit = slopes.jump or _typical_size(slopes.values)
        if slopes.jump is None and slopes.predictor is not None:
            likelihood.coefficients(units)[slopes.predictor.number][:] = unit
        components += _components(looks, slopes._replace(values=slopes.values / unit))
    shares = np.array([own.shares for own in components]).reshape(-1, len(weight)).T
    scores = likelihood.scores(working, _free_directions(likelihood, units))
    if not (np.isfinite(shares).all() and np.isfinite(scores).all()):
        raise InputError("The likelihood of some subjects is beyond the range of floating point, so there is no test.")

    alike = FrailtyUnits.of(model, visits)  # Those who share a frailty count as one.
    shares, scores, weight = alike.totals(shares), alike.totals(scores), alike.means(weight)

    # The weights make this the regression in the population, where the model is meant to hold.
    weighted = scores * weight[:, None]
    information = weighted.T @ scores + _RIDGE * np.eye(scores.shape[1])
    shares = (shares - scores @ np.linalg.solve(information, weighted.T @ shares)) * weight[:, None]
    leverage = (weighted * np.linalg.solve(information, scores.T).T).sum(axis=1)
    event = (weight**2).mean()  # The weight of the subject in whom an event is likeliest to lie.
    totals, squares = shares.sum(axis=0), (shares**2).sum(axis=0)
    kept = np.flatnonzero(squares / event**2 + np.abs(totals) / event >= _LEAST_EVENTS)
    shares, totals, squares = shares[:, kept] / event, totals[kept] / event, squares[kept] / event**2

    design = SurveyDesign.of(model, visits, counts=False)
    by_cluster = design.deviations(alike.divided(shares)) + totals / len(design.stratum)
    z = signed_roots(by_cluster)
    z *= np.sqrt(squares / (1 / (1 - leverage) @ shares**2))  # Residuals are smaller than errors.
    if design.degrees_of_freedom is not None:
        z = from_student(z, design.degrees_of_freedom)
    names = {name: [getattr(components[own], name) for own in kept] for name in ("part", "where")}
    table = pd.DataFrame({**names, "z": z, "p": adjusted_p(z, by_cluster, rng)})
    return table.iloc[np.argsort(-np.abs(z).round(9), kind="stable")].reset_index(drop=True)


def _slopes(likelihood: Likelihood, working: Floats, cuts: Floats, rng: np.random.Generator) -> Iterator[RowSlopes]:
    """Of all the blocks together."""
    parts, before = defaultdict(list), 0
    for visits in likelihood.independent_parts():
        for own in likelihood.slopes_by_row(visits, working, cuts, rng):
            if own.values.size:
                parts[own.names].append(own._replace(row=own.row + before, covariate_row=own.covariate_row + before))
        before += len(visits.time)
    for alike in parts.values():
        names, *arrays, predictor, jump = zip(*alike, strict=True)
        yield RowSlopes._make((names[0], *map(np.concatenate, arrays), predictor[0], jump[0]))


def _components(looks: Looks, slopes: RowSlopes) -> Iterator[_Component]:
    subject = looks.visits.subject_number
    subjects, subject = subject[-1] + 1, subject[slopes.row]
    by_owner = np.ascontiguousarray(slopes.values.T)
    sizes = np.abs(by_owner)
    for where, values in looks.at(slopes):
        for name, slope, size in zip(slopes.names, by_owner, sizes, strict=True):
            # What an event would add depends on how far the look is from its mean, among those at risk.
            centred = values - values @ size / max(size.sum(), 1e-300) if np.ptp(values) else values
            squares = centred**2
            if (spread := squares @ size) > 1e-9:
                event = np.sqrt(squares**2 @ size / spread)
                yield _Component(name, where, np.bincount(subject, centred * slope, subjects) / event)


def _typical_size(values: Floats) -> Floats:
    """Of each column, among the entries that make up its sum of squares."""
    squares = values**2
    return np.asarray(np.where(squares.any(axis=0), squares.sum(axis=0) / np.abs(values).sum(axis=0).clip(1e-300), 1))


def _free_directions(likelihood: Likelihood, units: Floats) -> Floats:
    """[working coefficients, free parameters]: each moves the linear predictors by about one of their `units`."""
    free = likelihood.to_working @ likelihood.structure.ties.matrix * units[:, None]
    return np.asarray(np.linalg.qr(free)[0] / units[:, None])
