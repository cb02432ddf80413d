"""Seeded books, and their speed against the floor that memory sets."""

# Here and not with the books, so that the command's help needs neither numba nor Polars.
NAMES = (
    "plain",
    "string",
    "real",
    "select",
    "rated",
    "few-rated",
    "law",
    "law-curve",
    "fractional",
    "lapse",
    "two-lives",
    "disability",
    "real-lapse",
    "real-two-lives",
    "real-disability",
)
ROWS = 10_000_000
