"""Judging a fit: goodness of fit, and influence."""
