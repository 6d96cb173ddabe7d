"""The people whom an analysis follows, and its model, under some samples."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np

from sojourn._economics.inputs import Reference, leaves
from sojourn._economics.samples import Samples
from sojourn._economics.spec import Analysis
from sojourn._errors import InputError
from sojourn._model.constraints import find_parameter
from sojourn._model.death import dead_states
from sojourn._model.stays import NEW, STEADY
from sojourn._predict.initial_distribution import initial_distribution
from sojourn._predict.population import Population
from sojourn._predict.process import Key
from sojourn._predict.starting import start_shares
from sojourn._types import Floats

# From an analysis whose model, profile and stay hold no inputs.
Opener: TypeAlias = Callable[[Analysis], Population]

_WITH_NUMBERS = ("probabilities", "matrices", "mortality", "side_outcomes", "values")


@dataclass(frozen=True, eq=False)
class Cohort:
    population: Population  # With a draw for each sample.
    start: float
    initial: Floats  # [1, states, profiles or 1, samples or 1]

    @classmethod
    def of(cls, analysis: Analysis, opener: Opener, samples: Samples, base: Samples, plain: Population) -> Self:
        """`plain` is the population at the point values, which are `base`."""
        in_model = model_inputs(analysis, samples)
        drawn = {key: own for key, own in in_model.items() if key[0] == "values" or plain.process.can_draw(key)}
        rows = {
            key[:-1] for key, own in in_model.items() if key not in drawn and samples.values(own, _about(key)).any()
        }
        drawn = {
            key: own for key, own in drawn.items() if key[0] != "matrices" or key[:-1] not in rows
        }  # Rows go whole.
        shaped = resolved(analysis, samples, dict.fromkeys(drawn, base))
        is_plain = _shape(shaped) == _shape(resolved(analysis, base))
        population = plain if is_plain else opener(shaped)
        values = {key: samples.values(own, _about(key), *_limits(key)) for key, own in drawn.items()}
        given = {key: own for key, own in values.items() if key[0] != "values"}
        draws = np.column_stack([_parameters(population, samples, values), *given.values()])
        process = population.process.drawing(tuple(given))
        population = replace(population, process=process, draws=replace(population.draws, values=draws))
        start = population.start(None if analysis.start is None else samples.value(analysis.start, '"start"'))
        initial = _initial(population, analysis.from_state, samples, start)
        if (dead := dead_states(population.model) & initial.any(axis=(0, 2, 3))).any():
            raise InputError(f"Some people would start in {population.graph.describe(dead)}.")
        return cls(population, start, initial)


def model_inputs(analysis: Analysis, samples: Samples) -> dict[Key, str]:
    """The numbers of a model that is written out, and for which an input stands."""
    written = leaves(analysis.model) if isinstance(analysis.model, dict) else ()
    return {
        key: own
        for key, own in written
        if isinstance(own, Reference) or (key[0] in _WITH_NUMBERS and key[-1] != "state" and samples.is_input(own))
    }


def check_names(analysis: Analysis, samples: Samples, population: Population) -> None:
    """In a model's formula, a name is an input's or one of the model's own columns, and cannot be both."""
    scale = population.scale
    for key, written in model_inputs(analysis, samples).items():
        for name in {scale.column, *scale.advancing} & set(samples.names_in(written)):
            raise InputError(
                f'{_about(key)} uses "{name}", which is both an input and runs on with time. Rename the input.'
            )
    for name in population.process.covariates:
        if samples.is_input(name) and name not in population.profiles.frame:
            raise InputError(
                f'A formula of the model mixes the input "{name}" with its own columns. To have that, set {name} = '
                f'"{name}" in the profile, and it is a covariate.'
            )


def resolved(analysis: Analysis, samples: Samples, others: dict[Key, Samples] | None = None) -> Analysis:
    """With one number for each input in the model, the profile and the stay. Some keys may take `others`."""
    in_model = model_inputs(analysis, samples)

    def filled(value: Any, key: Key) -> Any:
        if isinstance(value, dict):
            return {name: filled(own, (*key, str(name))) for name, own in value.items()}
        if isinstance(value, list):
            return [filled(own, (*key, str(number))) for number, own in enumerate(value, start=1)]
        if key[0] == "model" and key[1:] in in_model:
            return (others or {}).get(key[1:], samples).value(value, _about(key[1:]), *_limits(key[1:]))
        is_word = key == ("stay",) and value in (NEW, STEADY)
        if key[0] != "model" and not is_word and samples.is_input(value):
            return samples.value(value, f'"{".".join(key)}"')
        return value

    return analysis.model_copy(
        update={key: filled(getattr(analysis, key), (key,)) for key in ("model", "profile", "stay")}
    )


def _shape(analysis: Analysis) -> list[Any]:
    return [own for _, own in leaves([analysis.model, analysis.profile, analysis.stay]) if isinstance(own, float)]


def _about(key: Key) -> str:
    return f'The probability of "{key[1]}"' if key[0] == "probabilities" else f'"model.{".".join(key)}"'


def _limits(key: Key) -> tuple[float, float]:
    if key[0] == "matrices" or ("probabilities" in key and key[-1] != "until"):
        return 0, 1
    return (0 if key[0] == "mortality" else -np.inf), np.inf


def _parameters(population: Population, samples: Samples, drawn: dict[Key, Floats]) -> Floats:
    """[samples, parameters]"""
    source = population.values
    if source.fit is not None:
        return samples.parameters
    ties = source.structure.ties
    given = {key[1]: own for key, own in drawn.items() if key[0] == "values"}
    if not given:
        return np.tile(source.estimates, (len(samples), 1))
    # Those that the constraints tie to a drawn one go with it.
    groups = [ties.group[find_parameter(name, ties.names, "[values]")] for name in given]
    values = population.model.values.items()
    rest = {name: own for name, own in values if ties.group[find_parameter(name, ties.names, "[values]")] not in groups}
    rows = (rest | dict(zip(given, own, strict=True)) for own in zip(*given.values(), strict=True))
    return np.array([ties.complete(own, "[values]") for own in rows])


def _initial(population: Population, from_state: Any, samples: Samples, start: float) -> Floats:
    if not isinstance(from_state, dict):
        return initial_distribution(population, from_state, start)
    shares = np.zeros((len(population.graph.states), len(samples)))
    for name, written in from_state.items():
        state = start_shares(population.model, {name: 1.0})
        shares += state[:, None] * samples.values(written, f'The share of "{name}" at the start', 0, 1)
    total = shares.sum(axis=0)
    if (wrong := np.abs(total - 1) > 1e-3).any():
        raise InputError(f"The shares of the starting states must sum to 1, not to {total[wrong][0]:g}.")
    return np.asarray(shares / total)[None, :, None]
