"""Parquet and Arrow IPC, encoded on Polars' threads while the caller makes the next batch."""

from __future__ import annotations

import queue
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Final

import polars as pl
from polars.io.plugins import register_io_source

PARQUET_COMPRESSION: Final = "snappy"
# Waits are short and repeated because Windows delivers Ctrl-C only between them.
_WAIT = 0.05
_PROBE_BYTES = 1 << 20


class Sink:
    """Polars pulls its input, so it runs on a thread of its own and is fed through a queue.

    The caller's work thus stays on the caller's thread, with its exceptions and Ctrl-C.
    """

    def __init__(self, path: Path, schema: pl.Schema, *, parquet: bool) -> None:
        self._frames: queue.Queue[pl.DataFrame | None] = queue.Queue(maxsize=1)
        self._metadata: Mapping[str, str] = {}
        self._error: BaseException | None = None
        self._finished = threading.Event()
        query = register_io_source(self._pull, schema=schema)

        def write() -> None:
            # Given a name, Polars would expand ~ and look for a URL in it.
            with path.open("wb") as file:
                try:
                    if parquet:
                        query.sink_parquet(
                            file,
                            compression=PARQUET_COMPRESSION,
                            metadata=self._footer,
                            engine="streaming",
                        )
                    else:
                        query.sink_ipc(file, engine="streaming")
                except pl.exceptions.PolarsError:
                    # Polars may call a full disk a fault of format. Writing again shows the cause.
                    file.write(bytes(_PROBE_BYTES))
                    raise

        threading.Thread(target=self._run, args=(write,), name="tetens-sink", daemon=True).start()

    def write(self, frame: pl.DataFrame) -> None:
        self._put(frame)
        if self._error:
            raise self._error

    def close(self, metadata: Mapping[str, str]) -> None:
        self._metadata = metadata
        self._put(None)
        while not self._finished.wait(_WAIT):
            pass
        if self._error:
            raise self._error

    def _put(self, frame: pl.DataFrame | None) -> None:
        while not self._finished.is_set():
            with suppress(queue.Full):
                return self._frames.put(frame, timeout=_WAIT)

    def _pull(self, *_: object) -> Iterator[pl.DataFrame]:
        while not self._finished.is_set():
            with suppress(queue.Empty):
                if (frame := self._frames.get(timeout=_WAIT)) is None:
                    return
                yield frame

    def _footer(self, context: Any) -> dict[str, str]:
        return {**self._metadata, "ARROW:schema": context.arrow_schema}

    def _run(self, write: Callable[[], None]) -> None:
        try:
            write()
        except BaseException as error:
            self._error = error
        finally:
            self._finished.set()
