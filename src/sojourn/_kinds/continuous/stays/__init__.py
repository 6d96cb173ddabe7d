"""Semi-Markov models: continuous-time models in which some rate depends on `stay()`.

A state's probability is divided by the time at which it was entered. A *strand* is one such part during one piece of
time. Those who enter within a piece are shared among a few nodes, each of which begins a strand.
"""
