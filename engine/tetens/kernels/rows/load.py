"""Reading Arrow buffers into a block, and checking each cell's range."""

import numpy as np

from tetens.kernels.layout import (
    AGE,
    BAD_CELL,
    COUNT,
    DURATION,
    F4,
    F8,
    I1,
    I2,
    I4,
    I8,
    ODD,
    PENDING,
    PREMIUM,
    RESULTS,
    ROWS,
    STATE,
    STRIDE,
    SUM,
    TERM,
    U1,
    U2,
    VALUED,
    Column,
    Job,
)
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import (
    LANES,
    Mask,
    any_of,
    every,
    greatest,
    read,
    read_bytes,
    read_integers,
    where,
    write,
)
from tetens.kernels.runtime.machine import int64, pointer, prefetch, word_at
from tetens.kernels.runtime.records import Floats, Indexes, Table

# Options: mark the rows that a route cannot take; leave out columns that are read in place.
MARK_ODD, SKIP_PLAIN = 1, 2


@inline
def is_plain(column: Column) -> bool:
    """Whether it is a column that the unit tables can read, and check, where it lies."""
    numbers = column.kind in (F8, I8) and not column.validity and not column.codes
    return numbers and column.field in (AGE, SUM, DURATION, TERM, PREMIUM, COUNT)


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
def is_valid(validity: int, bit: int) -> bool:
    return (pointer(validity, np.uint8)[bit >> 3] >> (bit & 7)) & 1 != 0


@inline
def _fill_nulls(column: Column, first: int, cells: Floats) -> None:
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
def _read_lanes(column: Column, first: int, cells: Floats) -> Mask:
    """A whole block of a common type. Says in which lanes a value was outside its range."""
    kind, data, low, high = column.kind, column.data, column.low, column.high
    meanings, labels = pointer(column.codes, np.float64), column.labels
    outside = every(0.0) != 0
    for line in range(0, ROWS, 64):
        prefetch(data + column.width * (first + 2 * ROWS) + line)
    for i in range(0, ROWS, LANES):
        if kind == F8:
            x = greatest(read(data, first + i), -np.inf)
        elif kind == I8:
            x = read_integers(data, first + i)
        else:
            x = codes = read_bytes(data + first + i)
            for code in range(labels):
                x, codes = where(codes == 0, meanings[code], x), codes - 1
        write(cells, i, x)
        outside |= (x < low) | (x > high)
    return outside


@inline
def _read(column: Column, rows: Indexes, cells: Floats) -> bool:
    """Returns true if the cells are already known to be within their range."""
    kind, data, first, clean = column.kind, column.data, int64(rows[0]), False
    adjacent = rows[len(rows) - 1] - first == len(rows) - 1
    if adjacent and len(rows) == ROWS and kind in (F8, I8, U1) and column.labels <= LANES:
        clean = not any_of(_read_lanes(column, first, cells))
    elif column.codes:
        for i in range(len(cells)):
            cells[i] = pointer(column.codes, np.float64)[int(_item(kind, data, rows[i]))]
    elif adjacent and kind == I4:
        for i in range(len(cells)):
            cells[i] = _item(I4, data, first + i)
    else:
        for i in range(len(cells)):
            cells[i] = _item(kind, data, rows[i])
    if column.validity and adjacent:
        _fill_nulls(column, first, cells)
    elif column.validity:
        for i in range(len(cells)):
            if not is_valid(column.validity, column.first_bit + rows[i]):
                cells[i] = column.empty
    return clean and not (column.validity and column.empty < column.low)


@routine
def load(columns: Table[Column], rows: Indexes, block: Floats, options: int) -> None:
    """Fill a block from up to ROWS rows, in rising order. Fields with no column are left alone.

    The lanes that follow the last row are marked as pending, so that nothing is made of them.
    """
    n = len(rows)
    prefetch(int64(rows.ctypes.data) + 4 * (4 * ROWS - 1))
    prefetch(int64(rows.ctypes.data) + 4 * (4 * ROWS))
    for i in range(0, n, LANES):
        write(block, STATE + i, VALUED)
        write(block, ODD + i, 0.0)
    write(block, STATE + n, PENDING)
    for column in columns:
        if options & SKIP_PLAIN and is_plain(column):
            continue
        field, low, high = column.field, column.low, column.high
        clean = _read(column, rows, block[field : field + n])
        write(block, field + n, block[field])
        for i in range(0, 0 if clean else n, LANES):
            x = read(block, field + i)
            outside = (x < low) | (x > high)
            if any_of(outside):
                state = read(block, STATE + i)
                fault = BAD_CELL + field // STRIDE
                write(block, STATE + i, where(outside & (state == VALUED), fault, state))
        if options & MARK_ODD and column.usual != np.inf:
            for i in range(0, n, LANES):
                x = read(block, field + i)
                odd = (x != column.usual) & (x == x)
                write(block, ODD + i, where(odd, 1.0, read(block, ODD + i)))


@inline
def load_soon(job: Job, row: int) -> None:
    """Fetch a row's outputs and the next block's inputs, so that memory works while we do."""
    for column in job.columns:
        prefetch(column.data + column.width * (row + ROWS))
    for k in range(RESULTS):
        if job.outputs[k]:
            prefetch(job.outputs[k] + 8 * row)
