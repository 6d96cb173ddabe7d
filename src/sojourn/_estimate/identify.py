"""What the data do not determine: which parameters, and why, in words."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sojourn._errors import listing
from sojourn._estimate.optimise import Optimum, Point
from sojourn._estimate.problem import Problem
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
    error, size = np.linalg.norm(basis @ curvature.root, axis=1), np.linalg.norm(basis, axis=1)

    def involved(directions: Floats) -> Bools:
        return np.asarray(np.linalg.norm(basis @ directions, axis=1) > np.maximum(_INVOLVED * error, 1e-7 * size))

    flat, aliased = curvature.flat, problem.coordinates.aliased
    loose, findings = involved(flat), []
    for group in _groups(basis @ aliased, loose & involved(aliased)):
        findings.append(
            f"The data cannot separate {listing(names[group])}: a term never varies, or is a combination of others. "
            + ("Give cr() constraints='center'." if "cr(" in " ".join(names[group]) else "Drop it from the formula.")
        )
    vectors, values, _ = np.linalg.svd(flat - aliased @ (aliased.T @ flat), full_matrices=False)
    rest = vectors[:, values > 0.5]
    for group in _groups(basis @ rest, loose & involved(rest)):
        own = np.linalg.svd(basis[group] @ rest / size[group, None], full_matrices=False)
        directions = rest @ own.Vh[1e-2 * own.S[0] < own.S].T
        findings.append(_explain(problem, optimum.point, directions @ (optimum.point.x @ directions), group))
    if (vague := ~loose & (error > _VAGUE * size)).any():
        findings.append(
            f"The data say almost nothing about {listing(names[vague])}. Fix a value, tie it to another "
            "under [constraints], or sample with a prior."
        )
    return Identification(loose | vague, findings)


def lopsided_rates(problem: Problem, optimum: Optimum) -> list[str]:
    """The transitions whose rates the data bound from above far more tightly than a normal log-rate says.

    That is so for a rate near zero: its logarithm may be anything low, but it cannot be high.
    """
    likelihood, found = problem.likelihood, list[str]()
    rates, root = likelihood.structure.rates, optimum.curvature.root / np.sqrt(problem.unit)
    if not rates.owners or not optimum.converged:
        return found
    rows = likelihood.blocks[0].parts[0].design.matrix
    rows = rows[:: max(1, len(rows) // 500)]
    by_root = (problem.coordinates.working_basis[likelihood.slices[0]] @ root).reshape(*rates.shape, -1)
    for index, owner in enumerate(rates.owners):
        loadings = rows @ by_root[:, index]
        if len(rows) and (errors := np.linalg.norm(loadings, axis=1)).max() > 1:
            raised = problem.objective.at(optimum.point.x + 2 * root @ loadings[errors.argmax()] / errors.max())
            # Two standard errors should cost 4.
            found += [owner.name] * bool(2 * problem.unit * (raised.value - optimum.point.value) > 16)
    return found


def collapsed_errors(names: list[str], hessian: Floats, empirical: Floats) -> list[str]:
    """A sandwich or a bootstrap cannot see the uncertainty of a term that rests on a few subjects."""
    ratio = np.linalg.norm(empirical, axis=1) / np.maximum(np.linalg.norm(hessian, axis=1), 1e-300)
    small = [name for name, own in zip(names, ratio, strict=True) if 0 < own < 0.4 * np.median(ratio[ratio > 0])]
    if not small:
        return []
    return [
        f"For {listing(small)} these standard errors are far below the Hessian's. That happens when a term rests on "
        "very few subjects, and they are then too small."
    ]


def _groups(loadings: Floats, members: Bools) -> list[Bools]:
    """Divide the members into sets that move together."""
    unit = loadings[members] / np.linalg.norm(loadings[members], axis=1, keepdims=True)
    linked = np.abs(unit @ unit.T) > 0.02
    while ((wider := linked @ linked) != linked).any():
        linked = wider
    groups = []
    for row in np.unique(linked, axis=0)[::-1]:
        groups.append(np.zeros_like(members))
        groups[-1][members] = row
    return groups


def _explain(problem: Problem, point: Point, travelled: Floats, group: Bools) -> str:
    """Say why a group is undetermined. The search `travelled` this way along the group's flat directions."""
    structure = problem.likelihood.structure
    names = listing(np.array(structure.names, dtype=object)[group])
    if _is_boundary(problem, point, travelled):
        return (
            f"The maximum lies on a boundary, where {' and '.join(_limits(problem, travelled, group))}. So {names} "
            f"{'has' if group.sum() == 1 else 'have'} no finite estimate, and only a profile interval gives a bound. "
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
    if (reach := problem.coordinates.reach(travelled)) < 0.1:
        return False
    onward, back = (problem.objective.at(point.x + share * travelled).value for share in (3 / reach, -1))
    return onward < point.value + 1e-3 and (back > point.value + 1e-4 or reach > _FAR)


def _limits(problem: Problem, travelled: Floats, group: Bools) -> Iterator[str]:
    likelihood = problem.likelihood
    change = likelihood.coefficients(problem.coordinates.working_basis @ travelled)
    for number, linear in enumerate(likelihood.structure.linears):
        rows = [part.design.matrix for block in likelihood.blocks for part in block.parts if part.linear == number]
        for index in np.unique(linear.owner[group[linear.parameter]]) if rows else ():
            moved = np.concatenate([matrix @ change[number][:, index] for matrix in rows])
            far = np.abs(moved) > np.abs(moved).max(initial=0) / 20
            ways = [way for way, own in (("zero", moved < 0), ("infinity", moved > 0)) if (far & own).any()]
            if linear in likelihood.structure.probits:
                ways = [way.replace("zero", "minus infinity") for way in ways]
            name, _, constant = linear.owners[index]
            what = (
                f'the rate "{name}"'
                if number == 0
                else f'"{name}"'
                if constant == "Intercept"
                else f'"{name}: {constant}"'
            )
            some = "" if len(ways) == 1 and far.all() else " for some subjects or times"
            if ways:
                yield f"{what} goes to {' or '.join(ways)}{some}"
