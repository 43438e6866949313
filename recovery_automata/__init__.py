"""Recovery automata: the thing that flies. Knows names and actions, nothing of Markov models."""
