"""What follows from the shape of a tree alone."""
