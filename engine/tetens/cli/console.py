"""The process's streams and signals."""

import io
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tetens.report.text import SPELL_OUT, printable


def say(message: str) -> None:
    """Print a message on standard error. It may quote users' text."""
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)


def tolerate_any_text() -> None:
    """A character that the console's encoding lacks is spelled out, and does not fail."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)


def discard_output() -> None:
    """After a broken pipe, keep Python's last flush from failing again."""
    with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        for stream in (sys.stdout, sys.stderr):
            try:
                stream.flush()
            except BrokenPipeError:
                os.dup2(nowhere.fileno(), stream.fileno())


@contextmanager
def stop_on_terminate() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C, so that temporary files are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL if before is None else before)


def take_back_interrupts() -> None:
    """Let a Polars call finish its batch before Ctrl-C takes effect.

    Importing Polars installs a handler that abandons the call. Its threads then run on while
    Python shuts down, which can abort the process.
    """
    import polars  # noqa: F401

    ours = signal.getsignal(signal.SIGINT)
    if ours is not None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, ours)
