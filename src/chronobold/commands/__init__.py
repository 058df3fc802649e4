"""The subcommands. Each module's docstring is its help, and it imports what it needs late."""
