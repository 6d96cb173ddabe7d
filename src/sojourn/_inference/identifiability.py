"""What the data do not determine: which parameters, and why, in words."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sojourn._errors import listing
from sojourn._model.groups import INTERCEPT
from sojourn._optimise.objective import Optimum, Point
from sojourn._optimise.problem import Problem
from sojourn._types import Bools, Floats

_INVOLVED = 1e-3  # A unit step along a flat direction moves the parameter by this many standard errors.
_VAGUE = 10.0  # A standard error of this many units of the linear predictor: an interval of e^-20 to e^20.
_FAR = 8.0  # A linear predictor this far from its crude value is on its way to infinity.


class Identification(NamedTuple):
    undetermined: Bools  # [parameters]
    findings: list[str]


def identify(problem: Problem, optimum: Optimum) -> Identification:
    basis, curvature = problem.coordinates.basis, optimum.curvature
    names = np.array(problem.likelihood.structure.names, dtype=object)
    error = np.linalg.norm(basis @ curvature.inverse_factor, axis=1)
    size = np.linalg.norm(basis, axis=1)

    def involved(directions: Floats) -> Bools:
        return np.asarray(np.linalg.norm(basis @ directions, axis=1) > np.maximum(_INVOLVED * error, 1e-7 * size))

    flat, aliased = curvature.flat, problem.coordinates.aliased
    loose, findings = involved(flat), []
    for group in _groups(basis @ aliased, loose & involved(aliased)):
        findings.append(
            f"The data cannot separate {listing(names[group])}: a term never varies, or is a combination of others. "
            + ("Give cr() constraints='center'." if "cr(" in " ".join(names[group]) else "Drop it from the formula.")
        )
    # The flat directions that are left once those of redundant columns are projected out.
    vectors, values, _ = np.linalg.svd(flat - aliased @ (aliased.T @ flat), full_matrices=False)
    rest = vectors[:, values > 0.5]
    for group in _groups(basis @ rest, loose & involved(rest)):
        own = np.linalg.svd(basis[group] @ rest / size[group, None], full_matrices=False)
        directions = rest @ own.Vh[1e-2 * own.S[0] < own.S].T
        findings.append(_explain(problem, optimum.point, directions @ (optimum.point.x @ directions), group))
    vague = ~loose & (error > _VAGUE * size)
    if vague.any():
        findings.append(
            f"The data say almost nothing about {listing(names[vague])}. Fix a value, tie it to another "
            "under [constraints], or sample with a prior."
        )
    return Identification(loose | vague, findings)


def near_zero_rates(problem: Problem, optimum: Optimum) -> list[str]:
    """The transitions whose rates the data bound from above far more tightly than a normal log-rate says.

    The logarithm of a rate near zero may be anything low, but it cannot be high.
    """
    likelihood = problem.likelihood
    rates = likelihood.structure.rates
    if not rates.owners or not optimum.converged:
        return []
    matrix = likelihood.blocks[0].parts[0].design.matrix
    rows = matrix[:: max(1, len(matrix) // 500)]
    if not len(rows):
        return []
    factor = problem.covariance_factor(optimum.curvature)
    of_coefficients = (problem.coordinates.working_basis[likelihood.slices[0]] @ factor).reshape(*rates.shape, -1)
    found = []
    for index, owner in enumerate(rates.owners):
        loadings = rows @ of_coefficients[:, index]  # The covariance factor of each row's log-rate.
        errors = np.linalg.norm(loadings, axis=1)
        if errors.max() > 1:
            # Raise the vaguest log-rate by two standard errors. Were it normal, -2 log-likelihood would rise by 4.
            raised = problem.objective.at(optimum.point.x + 2 * factor @ loadings[errors.argmax()] / errors.max())
            if 2 * problem.unit * (raised.value - optimum.point.value) > 16:
                found.append(owner.name)
    return found


def _groups(loadings: Floats, members: Bools) -> list[Bools]:
    """Divide the members into sets that move together."""
    unit = loadings[members] / np.linalg.norm(loadings[members], axis=1, keepdims=True)
    linked = np.abs(unit @ unit.T) > 0.02
    while (linked @ linked != linked).any():  # The transitive closure.
        linked = linked @ linked
    groups = []
    for row in np.unique(linked, axis=0)[::-1]:
        group = np.zeros_like(members)
        group[members] = row
        groups.append(group)
    return groups


def _explain(problem: Problem, point: Point, travelled: Floats, group: Bools) -> str:
    """Say why a group is undetermined. The search `travelled` this way along the group's flat directions."""
    structure = problem.likelihood.structure
    names = listing(np.array(structure.names, dtype=object)[group])
    if _is_boundary(problem, point, travelled):
        return (
            f"The maximum lies on a boundary, where {' and '.join(_limits(problem, travelled, group))}. So {names} "
            f"{'has' if group.sum() == 1 else 'have'} no finite estimate, and only a profile interval can bound it. "
            "Drop the term or the transition, merge sparse categories, or sample with a prior."
        )
    if len(np.unique(structure.ties.group[group])) == 1:
        return (
            f"The likelihood does not depend on {names}: no rows bear on it. Drop it, fix it, or sample with a prior."
        )
    return (
        f"{names} trade off against each other: the data fit equally well along a ridge of their values. "
        "Fix one of them or a ratio under [constraints], or sample with a prior."
    )


def _is_boundary(problem: Problem, point: Point, travelled: Floats) -> bool:
    """Going on costs nothing and going back does. A straight ridge is level both ways, and a curved one neither."""
    reach = problem.coordinates.reach(travelled)
    if reach < 0.1:
        return False
    onward, back = (problem.objective.at(point.x + share * travelled).value for share in (3 / reach, -1))
    return onward < point.value + 1e-3 and (back > point.value + 1e-4 or reach > _FAR)


def _limits(problem: Problem, travelled: Floats, group: Bools) -> Iterator[str]:
    """What goes to zero or to infinity on the way to a boundary, in words."""
    likelihood = problem.likelihood
    changes = likelihood.coefficients(problem.coordinates.working_basis @ travelled)
    for predictor, change in zip(likelihood.structure.predictors, changes, strict=True):
        matrices = likelihood.design_matrices(predictor)
        if not matrices:
            continue
        for owner in np.unique(predictor.owner[group[predictor.parameter]]):
            moved = np.concatenate([matrix @ change[:, owner] for matrix in matrices])
            far = np.abs(moved) > np.abs(moved).max(initial=0) / 20
            ways = [way for way, own in ((predictor.group.lowest, moved < 0), ("infinity", moved > 0)) if own @ far]
            name, _, constant = predictor.owners[owner]
            what = f'"{name}"' if constant == INTERCEPT else f'"{name}: {constant}"'
            if predictor.group.name == "frailty":
                what = "the sd of the frailty"
            if predictor is likelihood.structure.rates:
                what = f"the rate {what}"
            some = "" if len(ways) == 1 and far.all() else " for some subjects or times"
            if ways:
                yield f"{what} goes to {' or '.join(ways)}{some}"
