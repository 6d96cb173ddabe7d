"""From a maximum to standard errors, intervals and tests."""
