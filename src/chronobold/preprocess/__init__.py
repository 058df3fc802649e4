"""Cleaning each run's time series."""
