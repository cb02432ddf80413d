"""Conventions that the whole reference shares."""

import numpy as np

# Dates closer than this differ only by rounding.
SAME = 1e-11


class Refused(ValueError):
    """The specification gives this row no value."""


def cell(row, name, default=None):
    given = row.get(name)
    return default if given is None or given == "" else given


def whole(x):
    """Completed units, counting one that rounding left just short."""
    return np.floor(x + SAME)


def begun(x):
    """Units begun, ignoring one that only rounding began."""
    return np.ceil(x - SAME)


def dates(start, stop, per_year):
    """start, start + 1 / per_year, ... before stop."""
    return start + np.arange(max(begun((stop - start) * per_year), 0)) / per_year
