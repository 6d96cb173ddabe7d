"""Where parameter values and their uncertainty come from: a fit, or a model's own [values]."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import pandas as pd

from sojourn._data.life_tables import with_own_life_table
from sojourn._errors import InputError, warn
from sojourn._inference.preconditions import require_converged
from sojourn._likelihood.structure import Structure
from sojourn._model.spec import Model, cycle_of, time_scale_of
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
        if not source.values and not source.constraints.fixed and source.kind != "discrete-time":
            raise InputError("The model has no [values]. Fit it first, or give it a value for each parameter.")
        scale, tabulated = time_scale_of(source), bool(source.probabilities or source.matrices)
        one_cycle = cycle_of(source) == 1 and scale.unit != "days"
        if tabulated and scale.per_year != 1 and "period" not in source.discrete.model_fields_set and not one_cycle:
            warn(
                f"The probabilities are taken to be for one {scale.in_words()[0]}. If they are yearly, add "
                f"period = {scale.per_year:g} under [discrete]."
            )
        structure = Structure.of(with_own_life_table(source), encoding_from_values(source, seen))
        return cls(structure, structure.ties.complete(source.values, "[values]"), None)

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The extent of the data, in time and in each numeric covariate."""
        return {} if self.fit is None else self.fit.record.data.ranges

    @cached_property
    def cautions(self) -> Cautions:
        rising = [] if self.fit is None else self.fit.record.data.rising
        return Cautions(self.structure.model, self.ranges, rising)

    def draws(self, count: int | None, seed: int) -> Draws:
        if self.fit is None or count == 0:
            return Draws.none(self.estimates, seed)
        return Draws.of(self.fit, count, seed)
