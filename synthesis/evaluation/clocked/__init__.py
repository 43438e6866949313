"""A tree under a strategy with epochs. Between two epochs it is a Markov chain, and at each the chain's mass jumps."""
