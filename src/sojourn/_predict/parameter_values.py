"""Where parameter values and their uncertainty come from: a fit, or a model's own [values]."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import pandas as pd

from sojourn._data.life_tables import with_own_life_table
from sojourn._errors import warn
from sojourn._inference.estimates import too_few_refits
from sojourn._inference.preconditions import caution_for_arms, require_converged
from sojourn._likelihood.structure import Structure
from sojourn._model.rules import rules_of
from sojourn._model.spec import Model
from sojourn._predict.cautions import Cautions
from sojourn._predict.draws import Draws
from sojourn._predict.reference_levels import encoding_from_values
from sojourn._saved.fitted import Fitted
from sojourn._types import Floats


@dataclass(frozen=True, eq=False)
class ParameterValues:
    structure: Structure
    estimates: Floats
    fit: Fitted | None

    @classmethod
    def of(cls, source: Model | Fitted, seen: pd.DataFrame) -> Self:
        """`seen` has the values asked about for each covariate, which may reveal a reference level."""
        if isinstance(source, Fitted):
            require_converged(source)
            return cls(source.structure, source.estimates, source)
        rules_of(source).check_values()
        structure = Structure.of(with_own_life_table(source), encoding_from_values(source, seen))
        return cls(structure, structure.ties.complete(source.values, "[values]"), None)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The extent of the data, in time and in each numeric covariate."""
        return {} if self.fit is None else self.fit.record.data.ranges

    @property
    def by_median(self) -> bool:
        """Whether a figure is the median of its draws, and not its value at the estimates."""
        return self.fit is not None and self.fit.record.uncertainty in ("posterior", "prior")

    @cached_property
    def cautions(self) -> Cautions:
        rising = [] if self.fit is None else self.fit.record.data.rising
        return Cautions(self.structure.model, self.ranges, rising)

    def draws(self, count: int | None, seed: int, level: float = 0.95) -> Draws:
        if self.fit is None or count == 0:
            caution_for_arms(self.fit)
            return Draws.none(self.estimates, seed)
        for caution in too_few_refits(self.fit.record, level):
            warn(caution)
        return Draws.of(self.fit, count, seed, level)
