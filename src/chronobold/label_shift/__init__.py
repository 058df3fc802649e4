"""Which scans show which trial."""
