"""Rewrites a tree into a smaller one with more independent parts. docs/methods/reductions.md lists the rules."""

from nddft.structure.rewriting.graph import Rewrite
from nddft.structure.rewriting.rounds import Rewriting, merge_units, rewrite

__all__ = ["Rewrite", "Rewriting", "merge_units", "rewrite"]
