"""Continuous-time Markov models, hidden or not: people move at any moment, at log-linear rates."""
