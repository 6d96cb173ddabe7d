"""Judging a model: simulation studies."""
