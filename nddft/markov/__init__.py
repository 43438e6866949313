"""Unfolding into Markov automata, and numerics on chains."""
