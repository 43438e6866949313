"""Synthesis and analysis of spare-claiming strategies.

docs/python-api.md describes these names; all others are private.
"""

from fdir.api import analyze, load, load_strategy, parse, simulate, synthesize
from fdir.results import Analysis, Synthesis
from fdir.version import __version__
from nddft.errors import LimitError, ModelError

__all__ = [
    "Analysis",
    "LimitError",
    "ModelError",
    "Synthesis",
    "__version__",
    "analyze",
    "load",
    "load_strategy",
    "parse",
    "simulate",
    "synthesize",
]
