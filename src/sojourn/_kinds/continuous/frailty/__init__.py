"""A normal random effect on log-rates. Given its value, the model is a Markov chain."""
