"""Valuing a book: its columns, their checks, the kernels' tables, and the totals."""
