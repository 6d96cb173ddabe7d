"""Maximum likelihood, its uncertainty, and the saved fit."""
