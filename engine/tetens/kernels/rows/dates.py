"""The time between two dates, in policy months."""

import numpy as np
from numpy.typing import NDArray

from tetens.kernels.runtime.compile import inline, kernel
from tetens.kernels.runtime.machine import int64
from tetens.kernels.runtime.records import Floats, Indexes, Integers


@inline
def _anniversary(starts: Integers, month: int, day: int) -> int:
    """One on a day that the month lacks falls on its last day."""
    return min(starts[month] + day, starts[month + 1] - 1)


@kernel
def months_between(
    since: Indexes, until: Indexes, months: NDArray[np.int16], starts: Integers, out: Floats
) -> None:
    """Monthly anniversaries passed, plus the part of the month since the last one.

    Dates are days from 1970, and `until` may be a single one. `starts` has the first day of each
    month of a calendar and `months` the month of each of its days. Outside it the result is NaN.
    """
    first, last, step = starts[1], starts[len(starts) - 3], int(len(until) > 1)
    for i in range(len(out)):
        a, b = since[i], until[i * step]
        out[i] = np.nan
        if first <= a < last and first <= b < last:
            origin, month = int64(months[a - starts[0]]), int64(months[b - starts[0]])
            day = a - starts[origin]
            month -= _anniversary(starts, month, day) > b
            before, after = _anniversary(starts, month, day), _anniversary(starts, month + 1, day)
            out[i] = month - origin + (b - before) / (after - before)
