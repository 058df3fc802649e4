"""Settings of this stage."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ShiftOptions:
    """Which scans show which trial."""
