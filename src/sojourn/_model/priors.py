"""An entry of the [priors] table."""

from typing import Any, Literal, Self

from pydantic import model_validator

from sojourn._errors import InputError, listing
from sojourn._model.sections import Number, Section

_KEYS = {
    "normal": ("mean", "sd"),
    "student-t": ("mean", "scale", "df"),
    "uniform": (),
    "dirichlet": ("concentration", "reference"),
    None: ("median", "range"),
}


class Prior(Section):
    """A named distribution, or a median and a 95% range on the natural scale."""

    distribution: Literal["normal", "student-t", "uniform", "dirichlet"] | None = None
    mean: Number | None = None
    sd: Number | None = None
    scale: Number | None = None
    df: Number | None = None
    concentration: Number | None = None
    reference: Number | None = None  # The concentration of the reference category.
    median: Number | None = None
    range: tuple[Number, Number] | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, value: Any) -> Any:
        if isinstance(value, dict) and "distribution" not in value and "mean" in value:
            return value | {"distribution": "student-t" if "df" in value else "normal"}
        return {"distribution": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = {key: value for key, value in self if value is not None and key != "distribution"}
        keys = _KEYS[self.distribution]
        if set(given) != set(keys):
            kind = f"a {self.distribution} prior" if self.distribution else 'a prior with no "distribution"'
            raise InputError(f"{kind} takes {listing(keys) or 'no numbers'}, but this has {listing(given) or 'none'}")
        for key in ("sd", "scale", "df", "concentration", "reference"):
            if not 1e-100 < given.get(key, 1) < 1e100:
                raise InputError(f'"{key}" must be above 0, but is {given[key]:g}')
        if self.range and self.median is not None and not self.range[0] < self.median < self.range[1]:
            raise InputError(f"the median {self.median:g} must lie strictly inside the range {list(self.range)}")
        return self
