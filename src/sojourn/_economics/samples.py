"""Values of the inputs and of the model's parameters, under each of which an analysis is to be worked out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from sojourn._economics.inputs import NAMED, Reference, leaves
from sojourn._errors import InputError, suggestion
from sojourn._model.evaluate import Encoding, evaluate_number
from sojourn._model.expression import names_in
from sojourn._model.formula import parse_arithmetic
from sojourn._types import Floats, Ints


class NotOneValueError(Exception):
    """Something that shapes the whole calculation, as the horizon does, differs from sample to sample."""

    def __init__(self, values: Floats) -> None:
        self.values = values


@dataclass(frozen=True, eq=False)
class Samples:
    """The point values alone, the draws, or the ends of the tornado's bars."""

    uncertain: dict[str, Floats]  # [samples] each.
    named: dict[str, Any]  # The table [inputs].
    parameters: Floats  # [samples, parameters], of a fit. A model with no fit has none here.
    fitted: tuple[str, ...] = ()  # Their names, which stand for them as an input's does.

    def __len__(self) -> int:
        return len(self.parameters)

    def take(self, rows: Ints) -> Self:
        uncertain = {name: own[rows] for name, own in self.uncertain.items()}
        return replace(self, uncertain=uncertain, parameters=self.parameters[rows])

    @cached_property
    def _terms(self) -> dict[str, Any]:
        return {".".join(path): own for path, own in leaves(self.named)}

    def is_input(self, value: object) -> bool:
        """Whether something that could also be a model's own text stands for an input, or is made of inputs."""
        names = self.names_in(value) if isinstance(value, str) else []
        return isinstance(value, Reference) or (bool(names) and all(name in self._terms for name in names))

    def names_in(self, text: str) -> list[str]:
        if isinstance(text, Reference) or text in self._terms:
            return [text]
        try:
            return names_in(parse_arithmetic(text).offsets[0])
        except InputError:
            return []

    def values(self, written: float | str, what: str, low: float = -np.inf, high: float = np.inf) -> Floats:
        """[samples], of a number, an input or arithmetic on inputs. `what` begins a sentence about it."""
        values = self._evaluated(written, what, ())
        wrong = ~((values >= low) & (values <= high) & (np.abs(values) < 1e100))
        if wrong.any():
            rule = "be a finite number"
            if low > -np.inf:
                rule = f"lie from {low:g} to {high:g}" if high < np.inf else f"be {low:g} or more"
            raise InputError(f"{what} must {rule}, but is {values[wrong][0]:g}.")
        return values

    def value(self, written: float | str, what: str, low: float = -np.inf, high: float = np.inf) -> float:
        """The same, where the samples that are worked out together must agree."""
        values = self.values(written, what, low, high)
        if np.ptp(values):
            raise NotOneValueError(values)
        return float(values[0])

    def _evaluated(self, written: Any, what: str, within: tuple[str, ...]) -> Floats:
        if isinstance(written, bool) or not isinstance(written, str | int | float | np.number):
            raise InputError(f"{what} must be a number, a distribution or the name of an input, but is {written!r}.")
        if not isinstance(written, str):
            return np.full(len(self), float(written))
        if written in within:
            raise InputError(f'"{written}" in [{NAMED}] is defined by itself.')
        if written in self._terms and not isinstance(written, Reference):
            return self._evaluated(self._terms[written], f'"{written}" in [{NAMED}]', (*within, written))
        if written in self.fitted:
            raise InputError(f'{what} is a parameter, on the log scale. Write it in arithmetic, as "exp(`{written}`)".')
        if written in self.uncertain:
            return self.uncertain[written]
        tree = parse_arithmetic(written).offsets[0]
        for name in names_in(tree):
            if name not in (known := [*self._terms, *self.fitted]):
                raise InputError(f'{what} names "{name}", which is not in [{NAMED}]. {suggestion(name, known)}')
        columns = dict(zip(self.fitted, self.parameters.T, strict=False))
        columns |= {name: self._evaluated(name, what, within) for name in names_in(tree) if name not in self.fitted}
        return evaluate_number(tree, pd.DataFrame(columns, index=range(len(self))), "", Encoding())
