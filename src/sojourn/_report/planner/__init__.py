"""The planner: one page on which a trial's design can be moved about. The library computes every figure in it."""
