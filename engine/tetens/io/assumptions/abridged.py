"""Expanding a table given at every fifth or tenth age to single ages."""

import math
from collections.abc import Collection, Mapping
from itertools import pairwise

from tetens.io.assumptions.rates import RateTable, death_rates
from tetens.io.cells import Number


def is_abridged(ages: Collection[int]) -> bool:
    """Whether ages widen to groups, as 0, 1, 5, 10 do. Any other gap is a missing age."""
    steps = [after - before for before, after in pairwise(sorted(ages))]
    return steps == sorted(steps) and set(steps) <= {1, 4, 5, 10} and sum(s > 1 for s in steps) > 1


def expand(name: str, values: Mapping[int, Number], kind: str) -> RateTable:
    """`kind` is `lx`, `nqx` (death before the next age shown) or `1qx` (within a year)."""
    ages = sorted(values)
    given = death_rates([values[age] for age in ages], "lx" if kind == "lx" else "qx")
    widths = [after - before for before, after in pairwise(ages)]
    rates: list[float] = []
    if kind == "1qx":
        for width, (start, end) in zip(widths, pairwise(given), strict=False):
            rates += [start ** (1 - k / width) * end ** (k / width) for k in range(width)]
        return RateTable(name, ages[0], (*rates, given[-1]))
    for width, dying in zip([*widths, widths[-1]], given, strict=False):
        if dying < 1:
            rates += [-math.expm1(math.log1p(-dying) / width)] * width
        elif kind == "lx":
            # No constant force takes lx to 0, so those last deaths are spread evenly.
            rates += [1 / left for left in range(width, 0, -1)]
        # An open last group, such as 80 and over, says nothing of when its lives die.
    if not rates:
        raise values[ages[0]].cell.error("leaves nobody alive; survivors are headed lx")
    return RateTable(name, ages[0], tuple(rates))
