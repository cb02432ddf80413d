"""Mortality experience, from a census."""
