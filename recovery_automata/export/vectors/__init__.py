"""Test vectors: calls, with the answers of the reference runtime. The same ones serve every export."""

from recovery_automata.export.vectors.bench import Bench, Call, Vector
from recovery_automata.export.vectors.sheet import vectors_csv
from recovery_automata.export.vectors.suite import Suite, vector_suite

__all__ = ["Bench", "Call", "Suite", "Vector", "vector_suite", "vectors_csv"]
