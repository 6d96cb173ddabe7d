"""An estimate and its interval in one cell, with the digits that the interval supports."""

import math
from dataclasses import dataclass

UNDETERMINED = "undetermined"
_MOST_DECIMALS, _MOST_TO_SHOW_A_DIGIT, _LARGEST = 10, 7, 1e12


@dataclass(frozen=True)
class Digits:
    decimals: int | None = None  # The user's, for every cell.

    def cell(self, estimate: float, lower: float = math.nan, upper: float = math.nan, ratio: bool = False) -> str:
        """With no limits, or equal ones, the estimate stands alone."""
        if math.isnan(lower) and math.isnan(upper):
            return "" if math.isnan(estimate) else self._text(estimate, self._decimals(estimate, math.nan, ratio))
        if upper - lower <= 1e-12 * abs(estimate):
            return self.cell(estimate, ratio=ratio) if estimate % 1 else f"{estimate + 0.0:,.0f}"
        typical = next((own for own in (estimate, upper, lower) if 0 < abs(own) < math.inf), 1.0)
        decimals = self._decimals(typical, upper - lower, ratio)
        shown, low, high = (self._text(own, decimals, not lower < 0 < upper) for own in (estimate, lower, upper))
        return f"{UNDETERMINED if math.isnan(estimate) else shown} ({low} to {high})"

    def _decimals(self, value: float, width: float, ratio: bool) -> int:
        """Three significant digits, or for a ratio the usual two decimals; more only to tell the limits apart."""
        if self.decimals is not None:
            return self.decimals
        size = max(abs(value), width / 4 if width < math.inf and not ratio else 0.0) if value else 0.0
        decimals = 2 - _magnitude(min(size, 10 * abs(value))) if size else 0
        if ratio:
            decimals = 2 if 0.1 <= size < 1 else decimals - (size < 0.1)
        if 0 < width < math.inf:
            decimals = max(decimals, -_magnitude(width / 2))
        return min(max(decimals, 0), _MOST_DECIMALS)

    def _text(self, value: float, decimals: int, never_zero: bool = True) -> str:
        """A risk or a ratio that is not 0 is never shown as 0."""
        if math.isnan(value):
            return "unknown"
        if abs(value) >= _LARGEST:
            return "-" * bool(value < 0) + ("infinity" if math.isinf(value) else f"{abs(value):.1e}")
        if value and not round(value, decimals) and never_zero:
            most = _MOST_TO_SHOW_A_DIGIT if self.decimals is None else decimals
            decimals = -_magnitude(abs(value))
            if decimals > most:
                return f"{'<' if value > 0 else '>-'}{10.0**-most:.{most}f}"
        return f"{round(value, decimals) + 0.0:,.{decimals}f}" if value else "0"


def _magnitude(value: float) -> int:
    return math.floor(math.log10(value)) if 0 < value < math.inf else 0
