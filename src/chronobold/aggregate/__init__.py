"""Study-level tables and statistics."""
