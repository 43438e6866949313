"""Mission files: a spacecraft in engineering terms, compiled to a fault tree."""
