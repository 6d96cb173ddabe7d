"""Priors, and posteriors by sampling or by a normal approximation."""
