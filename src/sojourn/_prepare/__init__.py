"""Before a fit: checking data against a model, and drafting a model."""
