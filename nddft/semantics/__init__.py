"""The tree as flat arrays, and the one compiled step function."""
