"""Valuing rows again: for other reserves, shared lives, scenarios and risk."""
