"""Ordered probits: the state at each visit is regressed on the one before."""
