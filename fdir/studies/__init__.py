"""Trade studies: the layouts of a mission, each under its own strategy, and the choice among them."""
