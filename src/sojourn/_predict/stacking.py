"""One figure for several starts and several groups of people, as one table."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import wraps
from numbers import Real
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd

from sojourn._errors import InputError
from sojourn._model.labels import label
from sojourn._model.owners import changes_with_time_column
from sojourn._model.spec import origin_of, words_of_model
from sojourn._model.time_scale import names_age
from sojourn._predict.estimate import Estimate, figures_of
from sojourn._predict.population import Population
from sojourn._printing.caption import Fact
from sojourn._types import one_or_several

Method = TypeVar("Method", bound=Callable[..., Estimate])


class Group(NamedTuple):
    labels: dict[str, Any]
    population: Population


def for_each(title: str) -> Callable[[Method], Method]:
    """Have a method of `Prediction`, written for one start and one population, give them all."""

    def decorate(method: Method) -> Method:
        @wraps(method)
        def each(prediction: Any, *arguments: Any, **options: Any) -> Estimate:
            arguments, options = tuple(map(_lasting, arguments)), {key: _lasting(own) for key, own in options.items()}
            parts = []
            for labels, population in prediction._groups:  # noqa: SLF001
                one = type(prediction)([Group({}, population)])
                lead = {name: own for name, own in labels.items() if name not in population.profiles.labels}
                for start in _starts(population, options.get("start")):
                    parts.append((lead | start, method(one, *arguments, **options | start)))
            first = prediction._groups[0]  # noqa: SLF001
            return stacked(parts, title, tuple(_question(first, options)))

        return cast(Method, each)

    return decorate


def _question(group: Group, options: dict[str, Any]) -> Iterator[Fact]:
    """What a table must say that its rows do not."""
    population = group.population
    for name, column in population.profiles.frame.items():
        if name not in (*group.labels, *population.profiles.labels) and column.nunique() == 1:
            yield Fact("{}", str(name), (label(column.iloc[0]),))
    if population.profiles.weight is not None:
        yield Fact("Averaged over a cohort")
    if population.history:
        yield Fact(f"Given a history up to {population.history[0]:.10g} {population.unit_names[1]}")
    for key, lead in (("from_state", "Starting in {}"), ("among", "Among those in {}")):
        if (states := options.get(key)) is not None:
            shares = (
                f", in shares of {', '.join(f'{own:.3g}' for own in states.values())}"
                if isinstance(states, Mapping)
                else ""
            )
            yield Fact(lead + shares, "state", tuple(map(str, one_or_several(states))))
    is_age = names_age(words_of_model(population.model).covariate(population.scale.column))
    for key, lead in (("start", "From"), ("end", "Up to")):
        if isinstance(options.get(key), Real):
            yield Fact(f"{lead} {'age ' * is_age}{options[key]:.10g} {population.unit_names[1]}")
    if options.get("discount"):
        yield Fact(f"Discounted by {100 * options['discount']:.4g}% a year")


def _lasting(value: Any) -> Any:
    return list(value) if isinstance(value, Iterator) else value


def _starts(population: Population, start: Any) -> list[dict[str, float]]:
    if not isinstance(start, Iterable) or isinstance(start, str) or getattr(start, "ndim", 1) == 0:
        return [{}]
    model, scale = population.model, population.scale
    if scale.age_advances and not (
        changes_with_time_column(model) or population.history or origin_of(model) is not None
    ):
        raise InputError(
            f'The start is a value of "{scale.column}", on which nothing depends. For several ages, predict with '
            f'by={{"{scale.age}": [65, 75]}} (on the command line, --by {scale.age}=65,75).'
        )
    return [{"start": float(own)} for own in dict.fromkeys(population.times(start, "start"))]


def stacked(parts: list[tuple[dict[str, Any], Estimate]], title: str, question: tuple[Fact, ...] = ()) -> Estimate:
    """Each part's rows, behind its own labels. The parts have the same draws."""
    each = [figures_of(estimate) for _, estimate in parts]
    tables = []
    for (labels, _), figures in zip(parts, each, strict=True):
        taken = [*figures.labels, "estimate", "lower", "upper"]
        lead = {f"{name} (covariate)" if name in taken else name: own for name, own in labels.items()}
        tables.append(pd.concat([pd.DataFrame(lead, index=figures.labels.index), figures.labels], axis=1))
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(own, name) for own in each])
        for name in ("point", "perturbed", "extremes", "draws")
    }
    footnotes = tuple(dict.fromkeys(line for own in each for line in own.caption.footnotes))
    caption = each[0].caption._replace(footnotes=footnotes, title=title, question=question)
    return Estimate(replace(each[0], labels=pd.concat(tables, ignore_index=True), caption=caption, **arrays))
