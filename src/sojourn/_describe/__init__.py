"""What a cohort shows with no multi-state fit."""
