"""Log prior densities of the parameters, up to a constant, each with its gradient."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from sojourn._inference.intervals import half_width
from sojourn._types import Floats, Ints

_BEND = 0.5  # A skewed density changes its scale over about this many standard deviations.
MOST_SKEW = 5.0  # The ratio of the two sides of a range that it can take.


class Density(Protocol):
    def __call__(self, parameters: Floats) -> tuple[float, Floats]: ...


@dataclass(frozen=True, eq=False)
class LocationScale:
    """Independent normal, skewed normal or Student t densities.

    x = centre + scale z + skew (sqrt(z^2 + BEND^2) - BEND) for a standard z. Only a normal z is skewed.
    """

    centre: Floats
    scale: Floats
    skew: Floats
    df: Floats  # Infinite for a normal z.

    @classmethod
    def of(cls, centre: float, scale: float, df: float = np.inf, skew: float = 0.0) -> Self:
        return cls(*np.array([[centre], [scale], [skew], [df]]))

    @classmethod
    def through(cls, low: float, median: float, high: float) -> Self:
        """The density with these 2.5%, 50% and 97.5% points."""
        z = half_width(0.95)
        return cls.of(
            median, (high - low) / (2 * z), skew=(high + low - 2 * median) / (2 * (np.hypot(z, _BEND) - _BEND))
        )

    @classmethod
    def joined(cls, marginals: list[Self]) -> Self:
        return cls(
            *(
                np.array([getattr(density, name)[0] for density in marginals])
                for name in ("centre", "scale", "skew", "df")
            )
        )

    @cached_property
    def _plain(self) -> bool:
        return bool(np.isinf(self.df).all() and not self.skew.any())

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        if self._plain:  # The usual case, and a sampler calls it very often.
            z = (x - self.centre) / self.scale
            return z * z / -2, z / -self.scale
        # Invert x(z). The density of x is that of z over dx/dz, which is scale times `stretch`.
        tilt = self.skew / self.scale
        y = (x - self.centre) / self.scale + tilt * _BEND
        z = (y - tilt * np.sqrt(y * y + (1 - tilt * tilt) * _BEND**2)) / (1 - tilt * tilt)
        radius = np.hypot(z, _BEND)
        stretch = 1 + tilt * z / radius
        normal = np.isinf(self.df)
        df = np.where(normal, 1.0, self.df)
        value = np.where(normal, -z * z / 2, -(df + 1) / 2 * np.log1p(z * z / df)) - np.log(stretch)
        slope = np.where(normal, -z, -(df + 1) * z / (df + z * z)) - tilt * _BEND**2 / radius**3 / stretch
        return value, slope / (stretch * self.scale)


@dataclass(frozen=True, eq=False)
class OnCombinations:
    """Densities of linear combinations of the parameters."""

    rows: Floats  # [densities, parameters]
    density: LocationScale

    def __call__(self, parameters: Floats) -> tuple[float, Floats]:
        values, slopes = self.density(self.rows @ parameters)
        return float(values.sum()), slopes @ self.rows


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """For the shares that some log-odds and their reference have among themselves.

    The Jacobian from shares to log-odds is the product of the shares, which turns each power a - 1 into a.
    """

    members: Ints
    concentration: Floats  # The reference's is first.

    def __call__(self, parameters: Floats) -> tuple[float, Floats]:
        log = np.append(0.0, parameters[self.members])
        log -= np.logaddexp.reduce(log)
        gradient = np.zeros(len(parameters))
        gradient[self.members] = (self.concentration - self.concentration.sum() * np.exp(log))[1:]
        return float(self.concentration @ log), gradient


@dataclass(frozen=True, eq=False)
class OnShares:
    """Densities of the logits of some shares in a group of log-odds, given the group's other log-odds."""

    group: Ints
    chosen: Ints  # Positions in `group`.
    density: LocationScale

    def __call__(self, parameters: Floats) -> tuple[float, Floats]:
        log = np.append(parameters[self.group], 0.0)
        log -= np.logaddexp.reduce(log)
        own = np.eye(len(log), dtype=bool)[self.chosen]

        def total(members: Any) -> tuple[Floats, Floats]:
            """The log of each row's summed shares, and its gradient."""
            masked = np.where(members, log, -np.inf)
            value = np.logaddexp.reduce(masked, axis=1)
            return value, np.exp(masked - value[:, None]) - np.exp(log)

        (share, by_share), (rest, by_rest), (left, by_left) = map(total, (own, ~own, [~own.any(axis=0)]))
        values, slopes = self.density(share - rest)
        # From the logits to the shares is 1 / (share x rest) each; from there to the log-odds, each share
        # and what is left.
        gradient = np.zeros(len(parameters))
        gradient[self.group] = (slopes @ (by_share - by_rest) - by_rest.sum(axis=0) + by_left[0])[:-1]
        return float(values.sum() - rest.sum() + left[0]), gradient
