"""A fit as the inner layers see it. Users see a `Fit`."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sojourn._errors import InputError
from sojourn._likelihood.curves import penalised_curves
from sojourn._likelihood.structure import Structure
from sojourn._model.spec import Model
from sojourn._saved.record import Record
from sojourn._types import Floats


@dataclass(frozen=True, eq=False)
class Fitted:
    """A record, with its model's structure and its numbers as arrays."""

    record: Record
    structure: Structure
    estimates: Floats  # [parameters]
    covariance_factor: Floats  # R [parameters, directions], where R R' is the covariance.
    draws: Floats | None  # [draws, parameters], from a bootstrap or a sampler.

    @classmethod
    def of(cls, record: Record, structure: Structure | None = None) -> Self:
        structure = structure or Structure.of(record.model, record.encoding)
        if structure.names != list(record.parameters):
            raise InputError("The saved fit is damaged: its parameters are not those of its model.")
        curves = [(curve.owner, curve.term) for tied in penalised_curves(structure) for curve in tied]
        if curves != [(own.owner, own.term) for own in (record.smoothing.terms if record.smoothing else [])]:
            raise InputError("The saved fit is damaged: its smooth terms are not those of its model.")
        return cls(
            record=record,
            structure=structure,
            estimates=np.array([value.estimate for value in record.parameters.values()]),
            covariance_factor=np.array(record.covariance_factor, ndmin=2),
            draws=None if record.draws is None else np.array(record.draws),
        )

    @property
    def model(self) -> Model:
        return self.record.model

    @property
    def largest_arm(self) -> float | None:
        """Its share of the draws, if the estimates are those of one arm of a posterior."""
        return None if self.record.posterior is None else self.record.posterior.largest_arm

    def updated(self, **changes: Any) -> Self:
        """With some fields of the record changed."""
        return self.of(self.record.model_copy(update=changes), self.structure)

    def with_model(self, model: Model) -> Self:
        """The same estimates, for a model that differs in no parameter."""
        return self.of(self.record.model_copy(update={"model": model}))


def model_of(opened: Model | Fitted) -> Model:
    return opened.model if isinstance(opened, Fitted) else opened
