"""Settings of this stage."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """Saved models, and their use on new data."""
