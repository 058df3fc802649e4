"""Response models, temporal filters and trial estimators, on arrays."""
