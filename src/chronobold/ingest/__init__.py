"""Finding a dataset's runs, and reading their events and timing."""
