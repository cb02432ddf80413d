"""The floor: what it costs only to move a valuation's data through memory."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise

import numba
import numpy as np
import polars as pl
from numpy.typing import NDArray

from tetens.kernels.runtime.records import Floats, Integers

INPUTS = ("issue_age", "term", "duration", "sum_assured")
_BLOCK = 1024  # rows whose inputs stay in the first-level cache
_FEWEST_ROWS = 1 << 16  # that repay starting a thread

Column = NDArray[np.int64 | np.float64]


@numba.njit(nogil=True)
def _by_row(
    a: Integers,
    b: Integers,
    c: Integers,
    x: Floats,
    out: tuple[Floats, Floats, Floats, Floats, Floats],
) -> None:
    p, q, r, s, t = out
    for i in range(len(x)):
        first, second, third, amount = a[i], b[i], c[i], x[i]
        p[i] = first * amount
        q[i] = second * amount
        r[i] = third * amount
        s[i] = amount + 1.0
        t[i] = amount - 1.0


@numba.njit(nogil=True)
def _by_block(
    a: Integers,
    b: Integers,
    c: Integers,
    x: Floats,
    out: tuple[Floats, Floats, Floats, Floats, Floats],
) -> None:
    for start in range(0, len(x), _BLOCK):
        rows = slice(start, start + _BLOCK)
        amounts = x[rows]
        for k, column in enumerate((a, b, c)):
            factors, target = column[rows], out[k][rows]
            for i in range(len(amounts)):
                target[i] = factors[i] * amounts[i]
        above, below = out[3][rows], out[4][rows]
        for i in range(len(amounts)):
            above[i] = amounts[i] + 1.0
            below[i] = amounts[i] - 1.0


def floors(plain: pl.DataFrame, threads: int) -> list[Callable[[], list[Floats]]]:
    """Calls that read three Int64 columns and a Float64 one, and write five new Float64 columns.

    They give the same result in two loop orders. Which is faster depends on the processor, so
    both are timed and the faster is the floor.
    """
    columns = [plain.get_column(name).to_numpy() for name in INPUTS]
    return [partial(_run, loop, columns, threads) for loop in (_by_row, _by_block)]


def _run(loop: Callable[..., None], columns: list[Column], threads: int) -> list[Floats]:
    rows = len(columns[0])
    out = [np.empty(rows) for _ in range(5)]
    # Several pieces a thread, so that a core which falls behind does not hold up the rest.
    count = max(min(4 * threads, rows // _FEWEST_ROWS), 1)

    def fill(piece: slice) -> None:
        loop(*(column[piece] for column in columns), tuple(column[piece] for column in out))

    if threads == 1 or count == 1:
        fill(slice(None))
        return out
    edges = (rows * k // count for k in range(count + 1))
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(fill, (slice(a, b) for a, b in pairwise(edges))))
    return out
