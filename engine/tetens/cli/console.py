"""The process's streams and signals."""

import _thread
import errno
import io
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from types import FrameType
from typing import Any, TextIO, cast

from tetens.errors import InputError
from tetens.report.text import SPELL_OUT, printable

# A closed pipe gives the second on Windows, and a closed terminal gives the third.
_READER_GONE = (errno.EPIPE, errno.EINVAL, errno.EIO)
_RETRY_SECONDS = 0.01
_STOPS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")  # no system has both of the last two
_WINDOW_CLOSED, _CLOSING_SECONDS = 2, 5  # CTRL_CLOSE_EVENT, and the time that Windows allows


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


class ReaderGone(Exception):
    """It is no OSError, which the libraries that print for us would deal with in their own ways."""


class _Stream:
    """Standard output or error, whose failures are told apart from those of any other file."""

    def __init__(self, stream: TextIO, name: str) -> None:
        self._stream, self._name = stream, name

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._watching():
            return self._stream.write(text)

    def flush(self) -> None:
        with self._watching():
            self._stream.flush()

    @contextmanager
    def _watching(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Python's last flush must not fail again.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())
            if error.errno in _READER_GONE:
                raise ReaderGone from None
            raise InputError(
                f"{self._name} cannot be written ({error.strerror}); check that its disk has room"
            ) from None


@contextmanager
def watching_streams() -> Iterator[None]:
    """A stream whose reader has gone raises ReaderGone, on any system."""
    with (
        redirect_stdout(cast(TextIO, _Stream(sys.stdout, "standard output"))),
        redirect_stderr(cast(TextIO, _Stream(sys.stderr, "standard error"))),
    ):
        yield


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """Any request to stop raises KeyboardInterrupt, so that temporary files are removed."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in _STOPS if hasattr(signal, name)):
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    stack.callback(signal.signal, number, signal.signal(number, _stop))
            if sys.platform == "win32":
                import ctypes

                as_handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)
                install = ctypes.windll.kernel32.SetConsoleCtrlHandler
                stack.enter_context(stop_when_window_closes(as_handler, install))
        yield


@contextmanager
def stop_when_window_closes(
    as_handler: Callable[..., Any], install: Callable[..., Any]
) -> Iterator[None]:
    """Windows ends the process once this handler returns, so it waits for the run to clear up."""
    cleared = threading.Event()

    @as_handler
    def handler(event: int) -> bool:
        if event == _WINDOW_CLOSED:
            _thread.interrupt_main(signal.SIGTERM)
            cleared.wait(_CLOSING_SECONDS)
        return event == _WINDOW_CLOSED

    install(handler, True)
    try:
        yield
    finally:
        cleared.set()
        install(handler, False)


def _stop(number: int, frame: FrameType | None) -> None:
    # LLVM calls back through ctypes, which would print the exception and carry on compiling.
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("llvmlite."):
            threading.Timer(_RETRY_SECONDS, _thread.interrupt_main, [number]).start()
            return
        frame = frame.f_back
    if number == getattr(signal, "SIGHUP", None):
        signal.signal(number, signal.SIG_IGN)  # the shell repeats it, which would stop the clearing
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
