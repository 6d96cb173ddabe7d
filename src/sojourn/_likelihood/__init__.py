"""From a model and visits to arrays for the engine; between parameters and rates."""
