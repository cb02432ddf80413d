"""Arrays for the kernels to work in, placed so that the caches and the system serve them well."""

import math
import mmap
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tetens.kernels import layout as at
from tetens.kernels.runtime.lanes import LANES
from tetens.kernels.runtime.records import Floats, Indexes

_HUGE_PAGE = 2 << 20
_FEW_ROWS = 1 << 14


def aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line."""
    size = math.prod(shape)
    spare = np.zeros(size + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size].reshape(shape)


def new_column(rows: int, number: int) -> Floats:
    """Each starts on its own cache line of a page, or all would compete for the same cache sets.

    A long one lies wholly in huge pages, which are far quicker to get than many small ones.
    """
    page = _HUGE_PAGE if 8 * rows > _HUGE_PAGE else 4096
    spare = np.empty(rows + page // 4)
    start = (512 * number - spare.ctypes.data) % page // 8
    return spare[start : start + rows]


def untouched_zeros(rows: int, dtype: type[np.generic] | np.dtype) -> NDArray[Any]:
    """Fresh pages cost nothing until they are written, where reused ones must be cleared."""
    if rows < _FEW_ROWS:
        return np.zeros(rows, dtype)
    return np.frombuffer(
        mmap.mmap(-1, rows * np.dtype(dtype).itemsize, access=mmap.ACCESS_COPY), dtype
    )


def row_numbers(count: int) -> Indexes:
    return _numbers_below(1 << count.bit_length())[:count]


@cache
def _numbers_below(stop: int) -> Indexes:
    return np.arange(stop, dtype=np.int32)


def row_space() -> Floats:
    return aligned(at.STRIDE, LANES)
