"""Scoring predictions on people whom the fit has not seen."""
