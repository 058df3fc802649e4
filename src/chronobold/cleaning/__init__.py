"""From a run's image to its cleaned series."""
