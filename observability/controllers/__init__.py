"""Sources of machines that read monitors: the search over beliefs, the reactive rule, and probing."""
