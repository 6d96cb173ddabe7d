"""Figures. Each function draws on the Matplotlib axes `ax`, or on new ones, and returns them."""

from sojourn._report.diagram import diagram
from sojourn._report.figures import arms, curves, forest, history, observed, profile, stacked, survival, trials

__all__ = ["arms", "curves", "diagram", "forest", "history", "observed", "profile", "stacked", "survival", "trials"]
