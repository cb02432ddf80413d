"""Assumptions, as immutable values."""
