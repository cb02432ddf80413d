"""How a text file is written: its encoding and its delimiter, found from its first bytes."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections import Counter
from pathlib import Path

from tetens.errors import InputError
from tetens.io import limits

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_LINES = 200
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[\r\n]', re.IGNORECASE)


def read_head(path: Path, size: int) -> bytes:
    """Up to `size` first bytes of a file, unpacked if it is gzipped."""
    try:
        with gzip.open(path) if _is_gzipped(path) else path.open("rb") as file:
            return file.read(size)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip file is damaged ({error}); pack it again") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None


def detect_encoding(head: bytes, *, whole: bool = False) -> str:
    """The encoding that a file marks, else UTF-8 if it fits, else Windows' Western code page."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    start = head[:512]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    # Latin-1 takes the five bytes that Windows-1252 leaves out and other code pages use.
    for encoding in ("utf-8", "cp1252"):
        try:
            codecs.getincrementaldecoder(encoding)().decode(head, whole)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"


def decode(data: bytes, name: str, *, whole: bool = True) -> str:
    """The text of a file, or of its first bytes, which may stop within a character."""
    encoding = detect_encoding(data, whole=whole)
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(data, whole)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{name}: byte {error.start} is not valid {error.encoding}; save the file as UTF-8"
        ) from None
    if "\0" in text:
        raise InputError(f"{name}: this is not a text file; check its extension, or save it as CSV")
    return text.lstrip("\ufeff")


def check_lines(text: str, name: str) -> None:
    for number, line in enumerate(io.StringIO(text, newline=None), 1):
        if len(line) > limits.LINE_CHARACTERS:
            raise InputError(
                f"{name}, line {number}: longer than the limit of {limits.LINE_CHARACTERS:,} "
                "characters; put each row on a line of its own"
            )


def detect_delimiter(text: str) -> str:
    """The delimiter that Excel's `sep=` line states, or that gives most lines the same width."""
    if stated := _SEPARATOR_LINE.match(text):
        return stated[1]
    lines = re.split(r"\r\n?|\n", text, maxsplit=_SAMPLE_LINES)[:_SAMPLE_LINES]
    scores = {delimiter: _even_rows(lines, delimiter) for delimiter in "\t;|"}
    scores[","] = _even_rows([line for line in lines if not _has_decimal_commas(line)], ",")
    best = max(scores, key=lambda delimiter: scores[delimiter])
    return best if scores[best] else ","


def _has_decimal_commas(line: str) -> bool:
    """Whether a line has another delimiter, and commas only between digits."""
    return bool(re.search(r"[\t;|]", line)) and not re.search(r"(?<!\d),|,(?!\d)", line)


def _even_rows(lines: list[str], delimiter: str) -> int:
    try:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter) if len(row) > 1)
    except csv.Error:
        return 0
    return max(widths.values(), default=0)


def _is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"
