"""Choosing and judging strategies under full observation."""
