"""The reference runtime: turns what detectors report into the inputs of a network, and guards its actions.

The interpreter in export/c/templates follows it function by function. Change both together.
"""

from recovery_automata.runtime.controller import Controller

__all__ = ["Controller"]
