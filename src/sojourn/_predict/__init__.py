"""Predictions: the process, its quantities and their intervals."""
