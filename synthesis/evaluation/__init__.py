"""A tree under a strategy."""
