"""Survival, interest and other rates, for a step of time."""
