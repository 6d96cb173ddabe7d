"""Continuous-time Markov and hidden Markov models of panel data, with log-linear rates (transition intensities)."""
