"""The process's streams and signals."""

import _thread
import io
import os
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

from tetens.report.text import SPELL_OUT, printable

_RETRY_SECONDS = 0.01


def say(message: str) -> None:
    """Print a message on standard error. It may quote users' text."""
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)


def tell(text: str, notes: Iterable[str] = (), warnings: Iterable[str] = ()) -> None:
    """Print results. Warnings come last, where they are seen, even if the reader has gone."""
    for note in dict.fromkeys(notes):
        say(f"Note: {note}")
    try:
        print(text, flush=True)
    finally:
        for warning in dict.fromkeys(warnings):
            say(f"Warning: {warning}")


def encoding() -> str:
    return sys.stdout.encoding or "utf-8"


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
def stop_on_signals() -> Iterator[None]:
    """Ctrl-C and SIGTERM both raise KeyboardInterrupt, so that temporary files are removed."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    stack.callback(signal.signal, number, signal.signal(number, _stop))
        yield


def _stop(number: int, frame: FrameType | None) -> None:
    # LLVM calls back through ctypes, which would print the exception and carry on compiling.
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("llvmlite."):
            threading.Timer(_RETRY_SECONDS, _thread.interrupt_main, [number]).start()
            return
        frame = frame.f_back
    raise KeyboardInterrupt


def take_back_interrupts() -> None:
    """Let a Polars call finish its batch before Ctrl-C takes effect.

    Importing Polars installs a handler that abandons the call. Its threads then run on while
    Python shuts down, which can abort the process.
    """
    import polars  # noqa: F401

    ours = signal.getsignal(signal.SIGINT)
    if ours is not None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, ours)
