"""Running a decoder over the folds."""
