"""From a table to visits that are possible under a model; life tables."""
