"""What the user declares: states, formulas, constraints; the model file."""
