"""Recovery automata in other formats, one module each."""
