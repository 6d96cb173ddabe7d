"""The joint prior: the model's [priors], and weak defaults for the rest."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from sojourn._bayes.densities import MOST_SKEW, Density, Dirichlet, LocationScale, OnCombinations, OnShares
from sojourn._data.observation import interval_starts
from sojourn._errors import InputError
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.structure import LinearPredictor, Structure
from sojourn._model.constraints import find_parameter
from sojourn._model.families import FAMILIES
from sojourn._model.owners import initial_choices, misclassified_pairs
from sojourn._model.priors import Prior
from sojourn._optimise.coordinates import owner_units
from sojourn._optimise.starts import typical_offset
from sojourn._types import Floats, Ints

_EFFECT = 2.5  # The default spread of what a covariate does over its usual range.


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
        names, ties, unit = structure.names, structure.ties, np.eye(len(structure.names))
        given, groups = stated_priors(structure), _share_groups(structure)
        rows, bells, densities = list[Floats](), list[LocationScale](), list[Density]()
        described = {names[index]: _describe(prior) for index, prior in given.items()}
        for group in groups:
            densities += _on_group(
                structure, group, {index: given.pop(index) for index in group if _on_share(given.get(index))}
            )
        for index, prior in given.items():
            rows.append(unit[index])
            bells.append(_bell(structure, index, prior))
        covered = {-1, *(ties.group[names.index(name)] for name in described)}
        for index, row, bell, where in _defaults(likelihood):
            if ties.group[index] not in covered:
                covered.add(ties.group[index])
                rows.append(row)
                bells.append(bell)
                described[names[index]] = f"normal({bell.centre[0]:.3g}, {bell.spread[0]:.3g}){where}, by default"
        densities.append(OnCombinations(np.reshape(rows, (len(rows), len(names))), LocationScale.joined(bells)))
        return cls(densities, {name: described[name] for name in names if name in described})


def stated_priors(structure: Structure) -> dict[int, Prior]:
    """The model's [priors] by parameter, with one for each set of tied parameters."""
    ties, given = structure.ties, dict[int, Prior]()
    for name, prior in structure.model.priors.items():
        index = find_parameter(name, structure.names, "[priors]")
        if ties.group[index] < 0:
            raise InputError(f'[priors] has a prior for "{name}", which [constraints] fixes.')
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
        bells = [_through(structure.names[index], prior, "probability") for index, prior in ranged.items()]
        if sum(prior.median or 0 for prior in ranged.values()) >= 1:
            raise InputError(
                f'The median shares in [priors] for "{structure.names[min(ranged)]}" and its group reach 1.'
            )
        yield OnShares(group, np.flatnonzero(np.isin(group, list(ranged))), LocationScale.joined(bells))
    if flat := {index: prior for index, prior in priors.items() if not prior.range}:
        references = {prior.reference or 1.0 for prior in flat.values()}
        if len(references) > 1:
            raise InputError(
                f'The priors for "{structure.names[min(flat)]}" and its group differ in their "reference".'
            )
        yield Dirichlet(np.array(list(flat)), np.array([*references, *(p.concentration or 1.0 for p in flat.values())]))


def _bell(structure: Structure, index: int, prior: Prior) -> LocationScale:
    name = structure.names[index]
    if prior.mean is not None:
        return LocationScale.of(prior.mean, prior.sd or prior.scale or 1.0, prior.df or np.inf)
    if prior.range is None:
        raise InputError(f'A {prior.distribution} prior is for a probability, which "{name}" is not.')
    for column, predictor in structure.markers.items():
        means = predictor.parameter[[predictor.owners[owner].constant == "Intercept" for owner in predictor.owner]]
        if index in means and FAMILIES[structure.model.markers[column].family].natural == "number":
            return _through(name, prior, "number")
    return _through(name, prior, "positive")


def _through(name: str, prior: Prior, natural: str) -> LocationScale:
    assert prior.range is not None
    points = np.array([prior.range[0], prior.median, prior.range[1]], dtype=float)
    if natural != "number":
        if points[0] <= 0 or (natural == "probability" and points[2] >= 1):
            what = "a share, strictly between 0 and 1" if natural == "probability" else "a rate or a ratio, above 0"
            raise InputError(f'The range in [priors] for "{name}" is that of {what}, but is {list(prior.range)}.')
        points = np.log(points / (1 - points) if natural == "probability" else points)
    if np.diff(points).max() > MOST_SKEW * np.diff(points).min():
        raise InputError(
            f'The range in [priors] for "{name}" reaches over {MOST_SKEW:g} times as far on one side of the median '
            "as on the other, on the scale of the parameter. Bring the two sides nearer."
        )
    return LocationScale.through(*points)


def _defaults(likelihood: Likelihood) -> Iterator[tuple[int, Floats, LocationScale, str]]:
    """(Parameter, the combination that its density is for, the density, a remark), free of the data's units."""
    structure, units = likelihood.structure, owner_units(likelihood)
    for number, predictor in enumerate(structure.predictors):
        centre, scale = likelihood.scalings[number]
        matrices = [
            part.design.matrix for block in likelihood.blocks for part in block.parts if part.predictor == number
        ]
        rows = sum(map(len, matrices))
        moments = sum((matrix.T @ matrix for matrix in matrices), np.zeros((len(scale),) * 2)) / max(rows, 1)
        extent = scale * np.ptp(
            [f(m, axis=0) for m in matrices if len(m) for f in (np.min, np.max)] or [0 * scale], axis=0
        )
        offsets = np.broadcast_to(typical_offset(likelihood, number), len(predictor.owners))
        for owner, (level, spread) in enumerate(_levels(likelihood, predictor, units[number])):
            parameters, columns = (
                predictor.parameter[predictor.owner == owner],
                predictor.column[predictor.owner == owner],
            )
            level -= offsets[owner]
            # What a column adds to the others: splines and powers need large coefficients for small effects.
            precision = np.diag(np.linalg.pinv(moments[np.ix_(columns, columns)], rcond=1e-12, hermitian=True))
            usual = np.where(extent[columns] == 1, 1, 2 * scale[columns]) / np.sqrt(np.maximum(precision, 1))
            if 0 in columns:
                means = np.zeros(len(columns))
            else:  # The columns must carry the level between them.
                raw = (np.diag(scale) + np.outer(np.arange(len(scale)) == 0, centre))[:, columns]
                means = level * np.linalg.lstsq(raw.T @ moments @ raw, raw.T @ moments[0])[0]
            for index, column, mean, span in zip(parameters, columns, means, usual, strict=True):
                row = np.zeros(len(structure.names))
                row[index] = 1.0
                if column == 0:
                    row[parameters] += centre[columns]
                    yield (
                        index,
                        row,
                        LocationScale.of(level, spread),
                        " at the mean of the covariates" * (len(columns) > 1),
                    )
                else:
                    yield index, row, LocationScale.of(mean, _EFFECT * units[number][owner] / span), ""


def _levels(likelihood: Likelihood, predictor: LinearPredictor, units: Floats) -> list[tuple[float, float]]:
    """The default mean and spread of each owner's linear predictor."""
    structure, visits = likelihood.structure, likelihood.visits
    if predictor is structure.rates:  # About one transition in a subject's follow-up, give or take a factor of 400.
        spans = visits.time[np.roll(visits.first, -1)] - interval_starts(structure.model, visits)[visits.first]
        return [(-np.log(spans[spans > 0].mean()) if spans.any() else 0.0, 3.0)] * len(predictor.owners)
    for column, own in structure.markers.items():
        if own is predictor:
            values = likelihood.marker_scale(column)
            others = {"log_sd": (np.log(units[0]), 1.5), "log_scale": (np.log(units[0]), 1.5), "log_df": (2.0, 1.0)}
            known = {"Intercept": (values.mean() if len(values) else 0.0, _EFFECT * units[0]), **others}
            return [known.get(owner.constant, (-2 * np.log(units[0]), 2.5)) for owner in predictor.owners]
    return [(-2.0, 1.5) if predictor is structure.misclassification else (0.0, 2.0)] * len(predictor.owners)
