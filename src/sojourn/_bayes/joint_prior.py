"""The joint prior: the model's [priors], and weak defaults for the rest."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import logit, ndtri

from sojourn._bayes.default_priors import default_priors
from sojourn._bayes.densities import MOST_SKEW, Density, Dirichlet, LocationScale, OnCombinations, OnShares
from sojourn._errors import InputError
from sojourn._likelihood.curves import is_penalised, penalised_curves
from sojourn._likelihood.design_matrix import LinearPredictor
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.structure import Structure
from sojourn._model.constraints import find_parameter
from sojourn._model.families import FAMILIES
from sojourn._model.owners import initial_choices, misclassified_pairs
from sojourn._model.priors import Prior
from sojourn._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class JointPrior:
    densities: list[Density]
    descriptions: dict[str, str]  # For each free parameter.

    def __call__(self, parameters: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            values, gradients = zip(*(density(parameters) for density in self.densities), strict=True)
            return sum(values), sum(gradients[1:], gradients[0])

    @classmethod
    def of(cls, likelihood: Likelihood) -> Self:
        structure = likelihood.structure
        names = structure.names
        ties = structure.ties
        unit = np.eye(len(structure.names))
        given, groups = stated_priors(structure), _share_groups(structure)
        rows = list[Floats]()
        marginals = list[LocationScale]()
        densities = list[Density]()
        described = {names[index]: _describe(prior) for index, prior in given.items()}
        for group in groups:
            on_shares = {index: given.pop(index) for index in group if _on_share(given.get(index))}
            densities += _on_group(structure, group, on_shares)
        for index, prior in given.items():
            rows.append(unit[index])
            marginals.append(_density(structure, index, prior))
        covered = {-1, *(ties.group[names.index(name)] for name in described), *ties.group[is_penalised(structure)]}
        for index, row, density, where in default_priors(likelihood):
            if ties.group[index] not in covered:
                covered.add(ties.group[index])
                rows.append(row)
                marginals.append(density)
                described[names[index]] = f"normal({density.centre[0]:.3g}, {density.scale[0]:.3g}){where}, by default"
        densities.append(OnCombinations(np.reshape(rows, (len(rows), len(names))), LocationScale.joined(marginals)))
        described = {name: described[name] for name in names if name in described}
        return cls(densities, described | _of_curves(structure))


def _of_curves(structure: Structure) -> dict[str, str]:
    """The penalty is the prior of their bends, and `Problem` holds that."""
    return {
        f"{curve.name}, from [2] on": "normal, by its penalty, with "
        + ("a half-t(4) amplitude" if curve.smoothness is None else "the smoothness given")
        for curve, *_ in penalised_curves(structure)
    }


def stated_priors(structure: Structure) -> dict[int, Prior]:
    """The model's [priors] by parameter, with one for each set of tied parameters."""
    ties, given, penalised = structure.ties, dict[int, Prior](), is_penalised(structure)
    for name, prior in structure.model.priors.items():
        index = find_parameter(name, structure.names, "[priors]")
        if ties.group[index] < 0:
            raise InputError(f'[priors] has a prior for "{name}", which [constraints] fixes.')
        if penalised[index]:
            raise InputError(f'[priors] has a prior for "{name}", but the penalty of s() is its prior already.')
        twin = next((other for other in given if ties.group[other] == ties.group[index]), None)
        if twin is None:
            given[index] = prior
        elif given[twin] != prior or ties.base[twin] != ties.base[index]:
            raise InputError(f'"{name}" is tied to "{structure.names[twin]}", so give a prior to only one of them.')
    return given


def _describe(prior: Prior) -> str:
    if prior.range:
        return f"median {prior.median:g}, 95% from {prior.range[0]:g} to {prior.range[1]:g}"
    numbers = [f"{value:g}" for key, value in prior if value is not None and key != "distribution"]
    return f"{prior.distribution}({', '.join(numbers)})" if numbers else "uniform on the probabilities"


def _on_share(prior: Prior | None) -> bool:
    return prior is not None and prior.distribution in (None, "uniform", "dirichlet")


def _share_groups(structure: Structure) -> list[Ints]:
    """The intercepts that are log-odds against one reference, for each reference."""
    model = structure.model
    keys: list[tuple[LinearPredictor, list[int]]] = [
        (structure.misclassification, [true for true, _ in misclassified_pairs(model)]),
        (structure.initial, [number for number, states in enumerate(initial_choices(model)) for _ in states[1:]]),
        (structure.types, [0] * len(structure.types.owners)),
    ]
    for column, predictor in structure.markers.items():
        if FAMILIES[model.markers[column].family].natural == "probability":
            keys.append(
                (predictor, [n if owner.constant == "Intercept" else -1 for n, owner in enumerate(predictor.owners)])
            )
    return [
        predictor.parameter[(predictor.column == 0) & (np.array(key)[predictor.owner] == value)]
        for predictor, key in keys
        for value in set(key) - {-1}
    ]


def _on_group(structure: Structure, group: Ints, priors: dict[int, Prior]) -> Iterator[Density]:
    ranged = {index: prior for index, prior in priors.items() if prior.range}
    if ranged:
        marginals = [_through(structure.names[index], prior, "probability") for index, prior in ranged.items()]
        if sum(prior.median or 0 for prior in ranged.values()) >= 1:
            raise InputError(
                f'The median shares in [priors] for "{structure.names[min(ranged)]}" and its group reach 1.'
            )
        yield OnShares(group, np.flatnonzero(np.isin(group, list(ranged))), LocationScale.joined(marginals))
    if flat := {index: prior for index, prior in priors.items() if not prior.range}:
        references = {prior.reference or 1.0 for prior in flat.values()}
        if len(references) > 1:
            raise InputError(
                f'The priors for "{structure.names[min(flat)]}" and its group differ in their "reference".'
            )
        yield Dirichlet(np.array(list(flat)), np.array([*references, *(p.concentration or 1.0 for p in flat.values())]))


def _density(structure: Structure, index: int, prior: Prior) -> LocationScale:
    name = structure.names[index]
    if prior.mean is not None:
        return LocationScale.of(prior.mean, prior.sd or prior.scale or 1.0, prior.df or np.inf)
    if prior.range is None:
        raise InputError(f'A {prior.distribution} prior is for a probability, which "{name}" is not.')
    for predictor in structure.predictors:
        if predictor.group.probit and index in predictor.parameter[predictor.column == 0]:
            return _through(name, prior, "probit")
        if predictor.group.probit and index in predictor.parameter:
            raise InputError(f'"{name}" is an effect on a probit, and no ratio. Give it a normal or a student-t prior.')
    for column, predictor in structure.markers.items():
        means = predictor.parameter[[predictor.owners[owner].constant == "Intercept" for owner in predictor.owner]]
        if index in means and FAMILIES[structure.model.markers[column].family].natural == "number":
            return _through(name, prior, "number")
    return _through(name, prior, "positive")


def _through(name: str, prior: Prior, natural: str) -> LocationScale:
    assert prior.range is not None
    points = np.array([prior.range[0], prior.median, prior.range[1]], dtype=float)
    if natural != "number":
        if points[0] <= 0 or (natural != "positive" and points[2] >= 1):
            what = "a rate or a ratio, above 0" if natural == "positive" else "a share, strictly between 0 and 1"
            raise InputError(f'The range in [priors] for "{name}" is that of {what}, but is {list(prior.range)}.')
        points = {"positive": np.log, "probability": logit, "probit": ndtri}[natural](points)
    if np.diff(points).max() > MOST_SKEW * np.diff(points).min():
        raise InputError(
            f'The range in [priors] for "{name}" reaches over {MOST_SKEW:g} times as far on one side of the median '
            "as on the other, on the scale of the parameter. Bring the two sides nearer."
        )
    return LocationScale.through(*points)
