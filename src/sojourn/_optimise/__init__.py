"""Finding the maximum of a likelihood or of a posterior."""
