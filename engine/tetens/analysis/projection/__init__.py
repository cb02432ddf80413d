"""Projecting mortality from deaths and exposures."""
