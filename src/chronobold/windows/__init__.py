"""Which seconds after the onset carry the information (Choupan et al.)."""
