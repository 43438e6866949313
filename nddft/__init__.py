"""Non-deterministic, repairable dynamic fault trees and their Markov automata."""
