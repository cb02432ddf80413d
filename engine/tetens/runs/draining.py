"""Letting Polars finish with a generator before the interpreter exits.

After a `head`, a query returns while one of Polars' threads is still making the next batch. If that
thread is in Python when the interpreter shuts down, the process aborts.
"""

import atexit
import threading
from collections.abc import Generator, Iterator
from contextlib import closing

import polars as pl

_GRACE = 0.5  # seconds for Polars to ask a waiting generator for more, or to drop it
_changed = threading.Condition()
_working: dict[object, bool] = {}  # for each open generator


def drained(frames: Generator[pl.DataFrame, None, None]) -> Iterator[pl.DataFrame]:
    key = object()
    try:
        with closing(frames):
            _mark(key, True)
            for frame in frames:
                _mark(key, False)
                try:
                    yield frame
                finally:
                    _mark(key, True)
    finally:
        with _changed:
            _working.pop(key, None)
            _changed.notify_all()


def _mark(key: object, working: bool) -> None:
    with _changed:
        _working[key] = working
        _changed.notify_all()


@atexit.register
def _wait() -> None:
    with _changed:
        waited = bool(_working)
        while _working and (_changed.wait(_GRACE) or any(_working.values())):
            pass
        if waited:
            # The thread has a few more steps to take in Python after the generator's last.
            _changed.wait(_GRACE / 10)
