"""Fitting models, scoring masks, and simulating scenes with known truth."""
