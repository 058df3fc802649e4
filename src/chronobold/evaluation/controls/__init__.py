"""What else could explain a score: each control alone, the brain beyond them, and their removal."""
