"""Readers and writers of trees, one format each."""
