"""Sharing a frame's rows among threads."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import accumulate, pairwise
from typing import TypeVar

import polars as pl

from tetens.kernels import layout as at
from tetens.portfolio.intake.reading import Reading

T = TypeVar("T")
Task = TypeVar("Task")
_FEWEST_ROWS, _MOST_ROWS = 1 << 12, 4_000_000  # in one thread's task


def default_threads() -> int:
    for name in ("TETENS_THREADS", "NUMBA_NUM_THREADS"):
        if os.environ.get(name, "").isdigit():
            return max(int(os.environ[name]), 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_threads(
    reading: Reading,
    frame: pl.DataFrame,
    threads: int,
    work: Callable[[int, int, threading.Event], T],
) -> Iterator[T]:
    """The results of `work` on the first row and the length of each piece of a frame, in order."""

    def run(pieces: list[tuple[int, int]], stop: threading.Event) -> list[T]:
        return [work(first, count, stop) for first, count in pieces]

    for results in in_parallel(_tasks(reading, frame), threads, run):
        yield from results


def in_parallel(
    tasks: Sequence[Task], threads: int, work: Callable[[Task, threading.Event], T]
) -> Iterator[T]:
    """The results of `work` on each task, in order. Its event is set once they are not wanted."""
    stop = threading.Event()
    if threads == 1 or len(tasks) <= 1:
        yield from (work(task, stop) for task in tasks)
        return
    # A pool for each call is cheap, and leaves nothing behind for a fork to copy.
    with ThreadPoolExecutor(min(threads, len(tasks)), "tetens") as pool:
        try:
            yield from pool.map(lambda task: work(task, stop), tasks)
        finally:
            stop.set()


def _tasks(reading: Reading, frame: pl.DataFrame) -> list[list[tuple[int, int]]]:
    """Runs of rows for threads, in pieces that end with the frame's chunks so that none is copied.

    They do not depend on the number of threads, and so neither does the totals' rounding.
    """
    rows, ends = frame.height, set[int]()
    cores = os.cpu_count() or 1
    # A large book has several for each core, as its lines may differ in cost.
    count = max(min(rows // _FEWEST_ROWS, cores), min(rows // (cores << 15), 4) * cores, 1)
    count = max(count, -(-rows // (cores * _MOST_ROWS)) * cores if rows > _MOST_ROWS else 1)
    for header in reading.used.values():
        ends.update(accumulate(frame.get_column(header).chunk_lengths()))
    if len(ends) > rows // (4 * _FEWEST_ROWS):
        ends.clear()
    edges = [rows * k // count // at.ROWS * at.ROWS for k in range(count)] + [rows]
    cuts = (
        [a, *sorted(end for end in ends if a < end < b), b] for a, b in pairwise(edges) if a < b
    )
    return [[(a, b - a) for a, b in pairwise(task)] for task in cuts]
