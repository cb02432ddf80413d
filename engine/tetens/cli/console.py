"""The process's streams and signals."""

import _thread
import io
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Any

from tetens.report.text import SPELL_OUT, printable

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
