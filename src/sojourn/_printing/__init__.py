"""Fits and numbers as text."""
