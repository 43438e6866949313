"""Synthesis part by part, and the bound that says how much that can lose."""
