"""Compiling, caching and vector arithmetic: the only files that touch numba's insides."""
