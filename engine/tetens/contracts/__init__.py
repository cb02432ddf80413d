"""Contracts as data: legs, and the products made of them."""
