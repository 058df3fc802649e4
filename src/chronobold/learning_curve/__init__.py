"""Accuracy against the amount of training data."""
