"""Profit tests of a valued book."""
