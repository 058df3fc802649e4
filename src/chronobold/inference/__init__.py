"""Permutation tests, and the prevalence of an effect."""
