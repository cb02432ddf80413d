"""Sharing a book's batches among the workers of a Dask cluster.

Each worker reads its own part of the book, writes its own part of the results, and returns only
its totals. A task that runs twice, after a worker has died, writes the same part again.
"""

from __future__ import annotations

import logging
import multiprocessing
import os
from collections.abc import Generator, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import polars as pl

from tetens._version import VERSION
from tetens.errors import InputError
from tetens.io.books import Book, Part
from tetens.io.results import TABLE_SUFFIXES, Appender
from tetens.io.results.failures import reporting
from tetens.io.results.outputs import suffix_of
from tetens.portfolio.book_totals import BookTotals, Processed, Request, process
from tetens.runs.workers import Workers, check_version

_CONNECT_SECONDS, _CHECK_SECONDS = 10, 2
# Ctrl-C reaches every process of a terminal. The caller stops its workers in good order.
_IGNORE_CTRL_C = "import polars, signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"


@contextmanager
def connect(workers: int | None, scheduler: object) -> Iterator[Any]:
    """A client of a new local cluster, of the scheduler at an address, or the one given."""
    if workers is not None and scheduler is not None:
        raise InputError("give either workers or a scheduler, not both")
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError("a cluster needs Dask; install tetens with its dask extra") from None
    if isinstance(scheduler, Client):
        yield scheduler
    elif scheduler is not None:
        try:
            client = Client(str(scheduler), timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {scheduler} ({error}); check the address"
            ) from None
        with client:
            yield client
    else:
        # Dask always serves a health page. This keeps it on loopback, with no dashboard behind it.
        private = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        if getattr(multiprocessing.current_process(), "_inheriting", False):
            raise SystemExit(1)  # this is a worker, running its caller's script; the caller says so
        try:
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs=private,
                silence_logs=logging.CRITICAL,
                preload=[_IGNORE_CTRL_C],
            )
        except RuntimeError:
            raise InputError(
                "the workers could not start. Each first runs the calling script, so put the "
                'script\'s work under the line if __name__ == "__main__": or leave out workers'
            ) from None
        with cluster, Client(cluster, set_as_default=False) as client:
            yield client


def part_path(folder: Path, number: int) -> Path:
    return folder / f"part-{number:06d}{suffix_of(folder, TABLE_SUFFIXES)}"


def process_on_cluster(
    client: Any, book: Book, request: Request, folder: Path | None, keep: bool
) -> Generator[tuple[Processed, int, float | None], None, None]:
    """Each part's outcome in order, with the rows and the share done so far.

    With a `folder`, the workers write the policies there. Only if `keep` do they send them back.
    """
    from distributed import KilledWorker

    parts = book.parts(request.reading.kinds)
    rows = sum(part.rows for part in parts)
    if folder:
        with reporting(folder):
            folder.mkdir()
    workers = Workers(client, book.files, folder)
    # As a task's result, the request is sent once to each worker, and outlives any of them.
    shared = client.submit(_same, request, pure=False)
    futures = [
        client.submit(
            _process_part, shared, part, folder and part_path(folder, k), keep, VERSION, pure=False
        )
        for k, part in enumerate(parts)
    ]
    try:
        for k, part in enumerate(parts):
            done, futures[k] = _outcome(futures[k], workers), None
            refused = done.book_totals.faults and not request.rejects
            if folder and not refused and not part_path(folder, k).exists():
                raise InputError(
                    f"the workers do not share {folder.parent}; write where all can reach"
                )
            yield done, part.first_row + part.rows, (part.first_row + part.rows) / max(rows, 1)
    except KilledWorker as error:
        raise InputError(
            f"workers keep dying on one part ({error}); give each 1 GB of memory"
        ) from None
    finally:
        client.cancel([future for future in futures if future is not None])
    for unfinished in folder.glob(".*") if folder else ():
        unfinished.unlink(missing_ok=True)


def _outcome(future: Any, workers: Workers) -> Processed:
    """Workers that join during the wait are checked too."""
    while True:
        try:
            return future.result(timeout=_CHECK_SECONDS)
        except Exception as error:
            workers.check()
            if not isinstance(error, TimeoutError) or future.status == "error":
                raise (workers.unseen or error) from None


def _same(request: Request) -> Request:
    return request


def _process_part(
    request: Request, part: Part, path: Path | None, keep: bool, version: str
) -> Processed:
    check_version(VERSION, version, "a worker")
    book_totals, kept, refused = BookTotals(), list[pl.DataFrame](), list[pl.DataFrame]()
    held: list[pl.DataFrame] = []
    attempt = path and path.with_name(f".{os.urandom(4).hex()}-{path.name}")
    with Appender(attempt, named=path) if attempt else nullcontext() as table:
        for batch in part.batches():
            done = process(request, batch)
            book_totals.add(done.book_totals)
            if table:
                table.write(done.policies)
            kept.append(done.policies if keep else done.policies.clear())
            refused += [] if done.rejects is None else [done.rejects]
            held += [] if done.held is None else [done.held]
    if attempt and path:
        attempt.replace(path)
    return Processed(
        pl.concat(kept),
        pl.concat(refused) if refused else None,
        book_totals,
        pl.concat(held, how="vertical_relaxed") if held else None,
    )
