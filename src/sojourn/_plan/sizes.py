"""The size and power of a comparison of two proportions, with the variance pooled under the null."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy.special import ndtr, ndtri

from sojourn._errors import InputError
from sojourn._types import Floats


@dataclass(frozen=True)
class Comparison:
    alpha: float  # Two-sided.
    ratio: float  # Treated for each control.
    dropout: float  # The share of those enrolled whose outcome is never known.

    def __post_init__(self) -> None:
        between("alpha", self.alpha, 0, 1)
        between("ratio", self.ratio, 0, np.inf)
        if self.dropout != 0:
            between("dropout", self.dropout, 0, 1)

    def _errors(self, control: Floats, treated: Floats) -> tuple[Floats, Floats]:
        """(The critical difference, the standard error under the alternative), for one completed control."""
        pooled = (control + self.ratio * treated) / (1 + self.ratio)
        critical = -ndtri(self.alpha / 2) * np.sqrt(pooled * (1 - pooled) * (1 + 1 / self.ratio))
        return critical, np.sqrt(control * (1 - control) + treated * (1 - treated) / self.ratio)

    @np.errstate(divide="ignore", invalid="ignore")
    def size(self, control: Floats, treated: Floats, power: float) -> Floats:
        """The controls to enrol, not yet rounded: n = ((z_alpha s_0 + z_power s_1) / difference)^2 / (1 - dropout)."""
        critical, error = self._errors(control, treated)
        return np.asarray(((critical + ndtri(power) * error) / (control - treated)) ** 2 / (1 - self.dropout))

    @np.errstate(divide="ignore", invalid="ignore")
    def power(self, control: Floats, treated: Floats, size: Floats, direction: Floats) -> Floats:
        """The chance of a significant difference in `direction`: the sign of control - treated that is hoped for."""
        critical, error = self._errors(control, treated)
        return np.asarray(
            ndtr((direction * (control - treated) * np.sqrt(size * (1 - self.dropout)) - critical) / error)
        )


def between(name: str, value: object, low: float, high: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        limits = f"between {low:g} and {high:g}" if high < np.inf else f"above {low:g}"
        raise InputError(f'"{name}" must be a number {limits}, but is {value!r}.')
