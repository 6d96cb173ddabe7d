"""Discrete-time models: the probabilities of a cycle are given, and nothing is fitted."""
