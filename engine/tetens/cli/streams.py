"""Standard output and error, whose failures are told apart from those of any other file."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast

from tetens.errors import InputError

# A closed pipe gives the second on Windows, and a closed terminal gives the third.
_READER_GONE = (errno.EPIPE, errno.EINVAL, errno.EIO)


class ReaderGone(Exception):
    """It is no OSError, which the libraries that print for us would deal with in their own ways."""


class _Stream:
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
