"""Regression and classification solvers, on arrays."""
