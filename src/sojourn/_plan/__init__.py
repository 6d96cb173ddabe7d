"""From a model to a decision: cohort projections and trial sizes."""
