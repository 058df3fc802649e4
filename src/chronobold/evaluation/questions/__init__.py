"""What can be asked of a place. Each question is one module, and one line in `registry`."""
