"""Settings of this stage."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class InferenceOptions:
    """Permutation tests, and the prevalence of an effect."""
