"""Valuing one batch of rows, on threads."""

import mmap
import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, pairwise
from typing import TypeVar

import numpy as np
import polars as pl

from tetens.io.books import Batch
from tetens.kernels import layout as at
from tetens.portfolio.cells import Cells, check_types
from tetens.portfolio.engine import KERNELS, engine_for
from tetens.portfolio.reading import Reading
from tetens.portfolio.schema import AMOUNTS, COLUMNS
from tetens.portfolio.tables import aligned
from tetens.portfolio.totals import Part, Totals

T = TypeVar("T")
_FEWEST_ROWS, _MOST_ROWS = 1 << 14, 4_000_000  # in one thread's task
_HUGE_PAGE = 2 << 20


@dataclass
class Valued:
    amounts: dict[str, np.ndarray]
    states: np.ndarray
    totals: Totals

    @property
    def all_in_force(self) -> bool:
        in_force = sum(part.sums[:, at.IN_FORCE_ROWS].sum() for part in self.totals.parts)
        return in_force == len(self.states)


def default_threads() -> int:
    for name in ("TETENS_THREADS", "NUMBA_NUM_THREADS"):
        if os.environ.get(name, "").isdigit():
            return max(int(os.environ[name]), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cells_of(
    reading: Reading, batch: Batch, pick: Callable[[pl.Series], pl.Series], rows: int
) -> Cells:
    """The cells in some of a batch's rows."""
    series = {name: pick(batch.frame.get_column(header)) for name, header in reading.used.items()}
    unread = {name: pick(batch.unread[h]) for name, h in reading.used.items() if h in batch.unread}
    return Cells(reading, series, unread, rows)


def value_batch(
    reading: Reading,
    batch: Batch,
    threads: int,
    clock: pl.Series | None = None,
    kernels: Sequence[str] = KERNELS,
) -> Valued:
    """`clock` is each row's true duration, where it is being valued at another."""
    check_types(reading, batch.frame)
    engine, rows, twins = engine_for(reading.basis), batch.frame.height, _twins(reading)
    own = {name: _new_column(rows, k) for k, name in enumerate(AMOUNTS) if name not in twins}
    states = _untouched_zeros(rows, np.uint8)
    if not _is_usual(reading) or "gross_premium" not in twins:
        kernels = [name for name in kernels if name != "tabulated"]

    def value(first: int, count: int, stop: threading.Event) -> Totals:
        cells = cells_of(reading, batch, lambda series: series.slice(first, count), count)
        outputs = [own[name].ctypes.data + 8 * first if name in own else 0 for name in AMOUNTS]
        job = at.Job(
            cells.describe(None if clock is None else clock.slice(first, count)),
            new_block(reading),
            np.array(outputs, np.int64),
            states[first : first + count],
            np.empty(count + 1, np.int32),
            np.zeros((len(cells.groups[1][0]) if cells.groups else 1, 2, at.TOTALS_WIDTH)),
            np.zeros(at.COUNTERS, np.int64),
        )
        job.states[engine.run(job, row_numbers(count), stop, kernels)] = at.PENDING
        sums = job.totals.sum(axis=1)
        for name, twin in twins.items():
            sums[:, AMOUNTS.index(name)] = sums[:, AMOUNTS.index(twin)] if twin else 0.0
        return Totals([Part(cells.groups[1] if cells.groups else [], sums)], job.counters)

    totals = Totals()
    for part in on_threads(reading, batch.frame, threads, value):
        totals.add(part)
    shared = {
        name: own[twin] if twin else _untouched_zeros(rows, np.float64)
        for name, twin in twins.items()
    }
    return Valued({name: (own | shared)[name] for name in AMOUNTS}, states, totals)


def on_threads(
    reading: Reading,
    frame: pl.DataFrame,
    threads: int,
    work: Callable[[int, int, threading.Event], T],
) -> Iterator[T]:
    """The results of `work` on the first row and the length of each piece of a frame, in order."""
    tasks, stop = _tasks(reading, frame), threading.Event()

    def run(pieces: list[tuple[int, int]]) -> list[T]:
        return [work(first, count, stop) for first, count in pieces]

    if threads == 1 or len(tasks) <= 1:
        for pieces in tasks:
            yield from run(pieces)
        return
    # A pool for each call is cheap, and leaves nothing behind for a fork to copy.
    with ThreadPoolExecutor(min(threads, len(tasks)), "tetens") as pool:
        try:
            for results in pool.map(run, tasks):
                yield from results
        finally:
            stop.set()


def _tasks(reading: Reading, frame: pl.DataFrame) -> list[list[tuple[int, int]]]:
    """Runs of rows for threads, in pieces that end with the frame's chunks so that none is copied.

    They do not depend on the number of threads, and so neither does the totals' rounding.
    """
    rows, ends = frame.height, set[int]()
    cores = os.cpu_count() or 1
    count = max(min(rows // _FEWEST_ROWS, cores), 1)
    count = max(count, -(-rows // (cores * _MOST_ROWS)) * cores if rows > _MOST_ROWS else 1)
    for header in reading.used.values():
        ends.update(accumulate(frame.get_column(header).chunk_lengths()))
    if len(ends) > rows // _FEWEST_ROWS:
        ends.clear()
    edges = [rows * k // count // at.ROWS * at.ROWS for k in range(count)] + [rows]
    cuts = (
        [a, *sorted(end for end in ends if a < end < b), b] for a, b in pairwise(edges) if a < b
    )
    return [[(a, b - a) for a, b in pairwise(task)] for task in cuts]


def _new_column(rows: int, number: int) -> np.ndarray:
    """Each starts on its own cache line of a page, or all would compete for the same cache sets.

    A long one lies wholly in huge pages, which are far quicker to get than many small ones.
    """
    page = _HUGE_PAGE if 8 * rows > _HUGE_PAGE else 4096
    spare = np.empty(rows + page // 4)
    start = (512 * number - spare.ctypes.data) % page // 8
    return spare[start : start + rows]


def _untouched_zeros(rows: int, dtype: type[np.generic]) -> np.ndarray:
    """Fresh pages cost nothing until they are written, where reused ones must be cleared."""
    if rows < _FEWEST_ROWS:
        return np.zeros(rows, dtype)
    return np.frombuffer(
        mmap.mmap(-1, rows * np.dtype(dtype).itemsize, access=mmap.ACCESS_COPY), dtype
    )


def new_block(reading: Reading) -> np.ndarray:
    block = aligned(len(reading.block))
    block[:] = reading.block
    return block


def row_numbers(count: int) -> np.ndarray:
    return _numbers_below(1 << count.bit_length())[:count]


@cache
def _numbers_below(stop: int) -> np.ndarray:
    return np.arange(stop, dtype=np.int32)


def _is_usual(reading: Reading) -> bool:
    """Whether the defaults leave rows fit for the unit tables."""
    columns = (COLUMNS[name] for name in reading.defaults if name in COLUMNS)
    return all(
        c.tabulated or c.field is None or reading.empty(c.name) == c.default for c in columns
    )


def _twins(reading: Reading) -> Mapping[str, str | None]:
    """The result columns that must be zero or equal another, and so need no memory."""
    basis, twins = reading.basis, dict[str, str | None]()
    charged = reading.has("premium")
    if not basis.valuation.expenses:
        twins["epv_expenses"] = None
    if not basis.priced_on.expenses:
        if not (charged and any(product.depends_on_premium for product in basis.products)):
            twins["gross_premium"] = "net_premium"
        if not charged and not basis.valuation.expenses:
            twins["loss_mean"] = "net_reserve"
    return twins
