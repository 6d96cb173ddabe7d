"""Numbers as a reader wants them."""

import math


def number(value: float) -> str:
    """Four significant digits, with an exponent only where it saves room."""
    if math.isnan(value):
        return ""
    if value == 0:
        return "0"
    return f"{value:.0f}" if 999.95 <= abs(value) < 1e6 else f"{value:#.4g}"


def p_text(p: float) -> str:
    if math.isnan(p):
        return ""
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def p_in_words(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"
