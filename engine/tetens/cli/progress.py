"""Telling the user, on standard error, why a run is taking time."""

import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Self

import tetens
from tetens.cli.console import say

if TYPE_CHECKING:
    from rich.progress import Progress

_QUIET_SECONDS = 0.5
_COMPILING = (
    "Compiling the calculations that this run needs, which can take a minute. "
    "Later runs reuse them."
)


@contextmanager
def compile_notice() -> Iterator[None]:
    """Say once that kernels are being compiled. Loading them from the cache raises no event."""
    from numba.core import event

    unsaid = threading.Lock()

    class Notice(event.Listener):
        def on_start(self, _: Any) -> None:
            if unsaid.acquire(blocking=False):
                say(_COMPILING)

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield


class Bar:
    """A `progress` callback. It draws only on a terminal, and only once a run proves long."""

    def __init__(self, title: str) -> None:
        self._title, self._started = title, time.monotonic()
        self._shown: Progress | None = None

    def __call__(self, rows: int, share: float | None) -> None:
        if self._shown is None:
            early = time.monotonic() - self._started < _QUIET_SECONDS
            if early or share == 1 or not sys.stderr.isatty():
                return
            self._shown = self._build()
            self._shown.add_task(self._title, total=None if share is None else 1)
        self._shown.update(self._shown.task_ids[0], completed=share, rows=rows)
        self._shown.start()

    def _build(self) -> "Progress":
        from rich.console import Console
        from rich.progress import Progress

        return Progress(
            *Progress.get_default_columns(),
            "{task.fields[rows]:,} rows",
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._shown is not None:
            self._shown.stop()


@contextmanager
def quietly() -> Iterator[Bar]:
    """A progress bar for a run, whose warnings are left to be printed after its results."""
    with warnings.catch_warnings(), Bar("Valuing") as bar, compile_notice():
        warnings.simplefilter("ignore", tetens.ValuationWarning)
        yield bar
