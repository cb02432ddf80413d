"""Telling the caller how far the further passes over held rows have got."""

import time
from collections.abc import Callable

_QUIET_SECONDS = 0.5


class Meter:
    """It says nothing until the passes prove long. The share then rises again from 0 to 1."""

    def __init__(self, progress: Callable[[int, float | None], None] | None, rows: int) -> None:
        self._progress, self._rows = progress, rows
        self.expect(0)

    def expect(self, visits: float) -> None:
        """Start again. A visit is one row's part in one pass."""
        self._expected, self._done, self._started = visits, 0.0, time.monotonic()
        self._has_spoken = False

    def add(self, visits: float) -> None:
        self._done += visits
        if self._progress and self._expected and time.monotonic() - self._started >= _QUIET_SECONDS:
            # A grid that proves too narrow takes a pass that was not expected.
            self._progress(self._rows, min(self._done / self._expected, 0.99))
            self._has_spoken = True

    def finish(self) -> None:
        if self._progress and self._has_spoken:
            self._progress(self._rows, 1.0)
        self.expect(0)
