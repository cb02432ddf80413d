"""Valuing a pension plan."""
