"""Moving a block's results into the result columns and the totals."""

import numpy as np

from tetens.kernels.layout import (
    BENEFITS,
    ENDED_ROWS,
    GROUP,
    IN_FORCE_ROWS,
    NOT_IN_FORCE,
    NOTE_BITS,
    NOTE_KINDS,
    NOTES,
    PASSED_ON,
    PENDING,
    REFUSED,
    REFUSED_ROWS,
    RESULTS,
    ROWS,
    STATE,
    STRIDE,
    TOTALS,
    VALUED,
    Job,
)
from tetens.kernels.runtime.compile import inline, routine
from tetens.kernels.runtime.lanes import LANES, any_of, every, read, total, where, write
from tetens.kernels.runtime.machine import int64, pointer
from tetens.kernels.runtime.records import Floats, Indexes


@inline
def _total(block: Floats, field: int, n: int, all_valued: bool) -> float:
    """Over the valued rows. Two sums run side by side, so that neither waits for the other."""
    first = second = every(0.0)
    if all_valued and n == ROWS:
        for i in range(0, ROWS, 2 * LANES):
            first, second = first + read(block, field + i), second + read(block, field + LANES + i)
        return total(first + second)
    for i in range(0, n, LANES):
        first += where(read(block, STATE + i) == VALUED, read(block, field + i), 0.0)
    return total(first)


@inline
def _write_and_total(block: Floats, field: int, address: int) -> float:
    """A whole block of adjacent rows, in one pass."""
    first = second = every(0.0)
    for i in range(0, ROWS, 2 * LANES):
        x, y = read(block, field + i), read(block, field + LANES + i)
        write(address, i, x)
        write(address, LANES + i, y)
        first = where(read(block, STATE + i) == VALUED, first + x, first)
        second = where(read(block, STATE + LANES + i) == VALUED, second + y, second)
    return total(first + second)


@inline
def _write(cells: Floats, rows: Indexes, address: int) -> None:
    """A pending row is written too: the route that values it writes it again."""
    first, done = int64(rows[0]), 0
    if rows[len(rows) - 1] - first == len(rows) - 1:
        done = len(cells) // LANES * LANES
        for i in range(0, done, LANES):
            write(address, first + i, read(cells, i))
    for i in range(done, len(cells)):
        pointer(address, np.float64)[rows[i]] = cells[i]


@inline
def _add_by_group(block: Floats, n: int, totals: Floats) -> None:
    """Short runs are added up apart, so that rounding does not build up over a million rows."""
    for i in range(n):
        if block[STATE + i] == VALUED:
            recent, earlier = totals[int(block[GROUP + i])]
            for k in range(TOTALS):
                recent[k] += block[BENEFITS + k * STRIDE + i]
            recent[IN_FORCE_ROWS] += 1
            if recent[IN_FORCE_ROWS] == ROWS:
                for k in range(IN_FORCE_ROWS + 1):
                    earlier[k] += recent[k]
                    recent[k] = 0.0


@inline
def _note_exceptions(job: Job, rows: Indexes) -> None:
    for eight in range(0, len(rows), LANES):
        if not any_of(read(job.block, STATE + eight) != VALUED):
            continue
        for i in range(eight, min(eight + LANES, len(rows))):
            state = job.block[STATE + i]
            if state == PENDING:
                job.passed_on[job.counters[PASSED_ON]] = rows[i]
                job.counters[PASSED_ON] += 1
            elif state != VALUED:
                job.states[rows[i]] = int(state)
                count = ENDED_ROWS if state == NOT_IN_FORCE else REFUSED_ROWS
                job.totals[int(job.block[GROUP + i]), 1, count] += 1
                job.counters[REFUSED] += state != NOT_IN_FORCE


@inline
def passes_on_all(job: Job, rows: Indexes) -> bool:
    """If every row of the block is for the next route, pass them on."""
    for i in range(0, len(rows), LANES):
        if any_of(read(job.block, STATE + i) != PENDING):
            return False
    _note_exceptions(job, rows)
    return True


@routine
def store(job: Job, rows: Indexes) -> None:
    block, n = job.block, len(rows)
    counts = every(0.0)
    for i in range(0, n, LANES):
        counts += where(read(block, STATE + i) == VALUED, 1.0, 0.0)
    valued = total(counts)
    grouped, first = len(job.totals) > 1, int64(rows[0])
    whole = n == ROWS and rows[n - 1] - first == n - 1
    for k in range(TOTALS):
        field = BENEFITS + k * STRIDE
        if k < RESULTS and not job.outputs[k]:
            continue
        if k < RESULTS and whole:
            added = _write_and_total(block, field, job.outputs[k] + 8 * first)
        else:
            if k < RESULTS:
                _write(block[field : field + n], rows, job.outputs[k])
            added = 0.0 if grouped else _total(block, field, n, valued == n)
        if not grouped:
            job.totals[0, 1, k] += added
    if grouped:
        _add_by_group(block, n, job.totals)
    else:
        job.totals[0, 1, IN_FORCE_ROWS] += valued
    account_for(job, rows, valued, _total(block, NOTES, n, valued == n))


@inline
def account_for(job: Job, rows: Indexes, valued: float, notes: float) -> None:
    """Count a block's notes, and deal with its rows that were not valued."""
    for kind in range(NOTE_KINDS):
        job.counters[kind] += (int(notes) >> (NOTE_BITS * kind)) & ((1 << NOTE_BITS) - 1)
    if valued < len(rows):
        _note_exceptions(job, rows)
