"""A write that fails, most often on a full disk, as an error that names the file and the cause."""

import errno
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from tetens.errors import InputError

NO_ROOM = {errno.ENOSPC, errno.EFBIG, errno.EDQUOT}


@contextmanager
def reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, pl.exceptions.PolarsError) as error:
        if not (cause := _cause(error)):
            raise
        raise InputError(
            f"{path}: cannot be written ({cause}); check the folder, and that its disk has room"
        ) from None


def write_text(path: Path, text: str) -> None:
    with reporting(path):
        path.write_text(text, encoding="utf-8", newline="\n")


def no_room_to_work(error: BaseException | None) -> InputError | None:
    """The error for a full disk that was met in writing no output, but a working file."""
    if not isinstance(error, OSError) or error.errno not in NO_ROOM:
        return None
    return InputError(
        f"a working file cannot be written ({_cause(error)}); make room in the temporary folder, "
        f"{tempfile.gettempdir()}, or set TMPDIR to another"
    )


def _cause(error: Exception) -> str:
    # Polars passes the system's words on within its own, with their number.
    if found := re.search(r"([^:]+?)\.? \(os error \d+\)|\[Errno \d+\] ([^:]+)", str(error)):
        return (found[1] or found[2]).strip()
    return (error.strerror or str(error)) if isinstance(error, OSError) else ""
