"""Whole runs: from a book and a basis to a result and its files."""
