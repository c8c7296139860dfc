"""Simulated scenes with known truth, for the demo, for tests and for training."""
