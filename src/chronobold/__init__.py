"""Trial-by-trial decoding of task fMRI."""

__version__ = "0.1.0"
