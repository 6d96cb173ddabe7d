"""One figure for several starts and several groups of people, as one table."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd

from sojourn._errors import InputError
from sojourn._model.owners import changes_with_time_column
from sojourn._model.spec import origin_of
from sojourn._predict.estimate import Estimate, figures_of
from sojourn._predict.population import Population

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
                for start in _starts(population, options.get("start")):
                    parts.append((labels | start, method(one, *arguments, **options | start)))
            return stacked(parts, title)

        return cast(Method, each)

    return decorate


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


def stacked(parts: list[tuple[dict[str, Any], Estimate]], title: str) -> Estimate:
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
    caption = each[0].caption._replace(footnotes=footnotes, title=title)
    return Estimate(replace(each[0], labels=pd.concat(tables, ignore_index=True), caption=caption, **arrays))
