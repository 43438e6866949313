"""Chains with one deterministic timer, which are Markov regenerative processes."""
