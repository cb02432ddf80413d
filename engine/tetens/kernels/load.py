"""Reading Arrow buffers into a block, and checking each cell's range."""

import numpy as np

from tetens.kernels.compile import inline, routine
from tetens.kernels.layout import (
    BAD_CELL,
    F4,
    F8,
    I1,
    I2,
    I4,
    I8,
    ODD,
    RESULTS,
    ROWS,
    STATE,
    STRIDE,
    U1,
    U2,
    Array,
    Job,
)
from tetens.kernels.machine import int64, pointer, prefetch, word_at


@inline
def _item(kind: int, data: int, row: int) -> float:
    """A NaN in the data is a fault, so it becomes −∞. In a block, NaN means an empty cell."""
    if kind == F8:
        x = pointer(data, np.float64)[row]
        return x if x == x else -np.inf
    if kind == I8:
        return float(pointer(data, np.int64)[row])
    if kind == I4:
        return float(pointer(data, np.int32)[row])
    if kind == U1:
        return float(pointer(data, np.uint8)[row])
    if kind == F4:
        x = np.float64(pointer(data, np.float32)[row])
        return x if x == x else -np.inf
    if kind == I2:
        return float(pointer(data, np.int16)[row])
    if kind == I1:
        return float(pointer(data, np.int8)[row])
    if kind == U2:
        return float(pointer(data, np.uint16)[row])
    return float(pointer(data, np.uint32)[row])


@inline
def _copy(kind: int, data: int, first: int, cells: Array) -> None:
    for i in range(len(cells)):
        cells[i] = _item(kind, data, first + i)


@inline
def is_valid(validity: int, bit: int) -> bool:
    return (pointer(validity, np.uint8)[bit >> 3] >> (bit & 7)) & 1 != 0


@inline
def _fill_nulls(column: Array, first: int, cells: Array) -> None:
    """Work a word of the bitmap at a time, which vectorises. No byte past the last is read."""
    bit, empty, done = column.first_bit + first, column.empty, 0
    while done + 64 <= len(cells):
        word = word_at(column.validity + ((bit + done) >> 3)) >> (bit & 7)
        part = cells[done : done + 32]
        for i in range(32):
            part[i] = part[i] if (word >> i) & 1 else empty
        done += 32
    for i in range(done, len(cells)):
        cells[i] = cells[i] if is_valid(column.validity, bit + i) else empty


@inline
def _read(column: Array, rows: Array, cells: Array) -> None:
    kind, data, first = column.kind, column.data, int64(rows[0])
    adjacent = rows[len(rows) - 1] - first == len(rows) - 1
    codes = pointer(column.codes, np.float64)
    if adjacent and column.codes and kind == U1:
        for i in range(len(cells)):
            cells[i] = codes[pointer(data, np.uint8)[first + i]]
    elif column.codes:
        for i in range(len(cells)):
            cells[i] = codes[int(_item(kind, data, rows[i]))]
    elif adjacent and kind == F8:
        _copy(F8, data, first, cells)
    elif adjacent and kind == I8:
        _copy(I8, data, first, cells)
    elif adjacent and kind == I4:
        _copy(I4, data, first, cells)
    else:
        for i in range(len(cells)):
            cells[i] = _item(kind, data, rows[i])
    if column.validity and adjacent:
        _fill_nulls(column, first, cells)
    elif column.validity:
        for i in range(len(cells)):
            if not is_valid(column.validity, column.first_bit + rows[i]):
                cells[i] = column.empty


@routine
def load(columns: Array, rows: Array, block: Array) -> None:
    """Fill a block from up to ROWS rows, in rising order. Fields with no column are left alone."""
    n = len(rows)
    for i in range(n):
        block[STATE + i] = 0.0
        block[ODD + i] = 0.0
    for column in columns:
        cells = block[column.field : column.field + n]
        _read(column, rows, cells)
        low, high, usual, outside = column.low, column.high, column.usual, 0
        for i in range(n):
            outside += (cells[i] < low) | (cells[i] > high)
        if outside:
            for i in range(n):
                if (cells[i] < low or cells[i] > high) and block[STATE + i] == 0:
                    block[STATE + i] = BAD_CELL + column.field // STRIDE
        if usual != np.inf:
            for i in range(n):
                same = (cells[i] == usual) | (cells[i] != cells[i])
                block[ODD + i] = block[ODD + i] if same else 1.0


@inline
def load_soon(job: Job, row: int) -> None:
    """Fetch a row's outputs and the next block's inputs, so that memory works while we do."""
    for column in job.columns:
        prefetch(column.data + column.width * (row + ROWS))
    for k in range(RESULTS):
        if job.outputs[k]:
            prefetch(job.outputs[k] + 8 * row)
