"""The parts of the joint decoder."""
