"""Forecasts: how many people are in each state, from a projection of the population."""
