"""Fingerprints of input files."""

import hashlib
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any


class Hashes:
    """The SHA-256 of some files as they are now, worked out only when it is wanted.

    It is None for a file that has changed or gone by then.
    """

    def __init__(self, paths: Iterable[Path]) -> None:
        self._files = [(str(path), path.absolute(), _stamp(path)) for path in paths]
        self._found: list[dict[str, Any]] | None = None
        self._worker: threading.Thread | None = None

    def start(self) -> None:
        """Work them out beside the caller."""
        self._worker = threading.Thread(target=self._work, daemon=True)
        self._worker.start()

    def __call__(self) -> list[dict[str, Any]]:
        if self._worker:
            self._worker.join()
            self._worker = None
        return self._work() if self._found is None else self._found

    def _work(self) -> list[dict[str, Any]]:
        found = []
        for name, path, stamp in self._files:
            digest = None
            with suppress(OSError), path.open("rb") as file:
                read = hashlib.file_digest(file, "sha256").hexdigest()
                digest = read if _stamp(path) == stamp else None
            found.append({"file": name, "bytes": stamp[0], "sha256": digest})
        self._found = found
        return found


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns
