"""Fitting the learned detectors. Needs the `train` extra."""
