"""Figures. Each function draws on the Matplotlib axes `ax`, or on new ones, and returns them."""

from sojourn._report.diagram import diagram
from sojourn._report.economics.figures import acceptability, information, plane, tornado
from sojourn._report.figures import (
    arms,
    calibration,
    curves,
    forecast,
    forest,
    history,
    observed,
    profile,
    stacked,
    survival,
    trials,
)

__all__ = [
    "acceptability",
    "arms",
    "calibration",
    "curves",
    "diagram",
    "forecast",
    "forest",
    "history",
    "information",
    "observed",
    "plane",
    "profile",
    "stacked",
    "survival",
    "tornado",
    "trials",
]
