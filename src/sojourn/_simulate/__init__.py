"""Simulated cohorts, and simulation studies."""
