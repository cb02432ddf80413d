"""Putting into words what is wrong with rows, or looks it."""
