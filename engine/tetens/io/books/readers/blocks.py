"""A text file of any size and encoding, as blocks of UTF-8 that end where a row does."""

from __future__ import annotations

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from tetens.errors import InputError
from tetens.io import limits
from tetens.io.books.options import cure
from tetens.io.text import detect_encoding, read_head

HEAD_BYTES = 2 * limits.LINE_CHARACTERS
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# Windows-1252 as Windows reads it: its five unused bytes stand for themselves.
_WESTERN = "".join(bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(256))


@dataclass(frozen=True)
class Block:
    data: bytes
    span: tuple[int, int] | None  # its bytes in the file, if they can be read alone
    last: bool
    done: float
    western: bool  # whether it was taken to be Windows-1252


class TextFile:
    def __init__(self, path: Path, encoding: str | None) -> None:
        self.name, self.path = str(path), path.absolute()
        head = read_head(path, 4096)
        with path.open("rb") as file:
            self.gzipped = file.read(2) == b"\x1f\x8b"
        mark = next((mark for mark in _MARKS if head.startswith(mark)), b"")
        self._start = len(mark)
        # None is UTF-8 or Windows-1252, which only the first byte past ASCII can tell.
        self.encoding = _MARKS.get(mark) or (codecs.lookup(encoding).name if encoding else None)
        if self.encoding in (None, "utf-16") and (found := detect_encoding(head))[:6] == "utf-16":
            self.encoding = found
        if self.encoding == "utf-8-sig":
            self.encoding = "utf-8"
        # These can be cut into lines only after decoding.
        self._wide = self.encoding not in (None, "utf-8")

    def head(self) -> tuple[str, bool]:
        """The first lines, and whether they are the whole file."""
        raw = read_head(self.path, HEAD_BYTES)
        whole = len(raw) < HEAD_BYTES
        raw = raw[self._start :]
        if self._wide:
            raw = raw.decode(self.encoding or "", "replace").encode()
        if b"\0" in raw[:4096]:
            raise InputError(
                f"{self.name}: this is not a text file; check its extension, or save it as CSV"
            )
        if not whole:
            raw = raw[: max(raw.rfind(b"\n"), raw.rfind(b"\r")) + 1]
            if not raw:
                raise self.long_line(1)
        return self._utf8(raw, 1)[0].decode(), whole

    def blocks(self, size: int, delimiter: str | None, lines: LineCount) -> Iterator[Block]:
        """With a `delimiter`, a line break within quotation marks does not end a row."""
        start, held = self._start, b""
        seekable = not (self.gzipped or self._wide)
        for fresh, last, done in self._read(size, lines):
            data = held + fresh
            end = len(data) if last else _last_break(data, delimiter)
            held = data[end:]
            if end or last:
                text, western = self._utf8(data[:end], lines.next)
                yield Block(text, (start, start + end) if seekable else None, last, done, western)
                start += end
            if len(held) > 4 * limits.LINE_CHARACTERS:
                raise self.long_line(lines.next)

    def block(self, span: tuple[int, int], last: bool, line: int) -> Block:
        try:
            with self.path.open("rb") as file:
                file.seek(span[0])
                data = file.read(span[1] - span[0])
        except OSError as error:
            raise self._unreadable(error) from None
        if len(data) != span[1] - span[0]:
            raise InputError(f"{self.name}: it changed while it was being read; run again")
        text, western = self._utf8(data, line)
        return Block(text, span, last, 1.0, western)

    def long_line(self, line: int) -> InputError:
        return InputError(
            f"{self.name}, line {line}: longer than the limit of {limits.LINE_CHARACTERS:,} "
            "characters; put each row on a line of its own, and close every quotation mark"
        )

    def notes(self, block: Block) -> list[str]:
        if block.western:
            return [
                f"{self.name}: read as Windows-1252; if its accents look wrong, "
                + cure("encoding", "NAME")
            ]
        return [f"{self.name}: read as {self.encoding}"] if self._wide else []

    def _read(self, size: int, lines: LineCount) -> Iterator[tuple[bytes, bool, float]]:
        decoder = codecs.getincrementaldecoder(self.encoding or "utf-8")()
        try:
            with ExitStack() as stack:
                packed = stack.enter_context(self.path.open("rb"))
                file: IO[bytes] | gzip.GzipFile = packed
                if self.gzipped:
                    file = stack.enter_context(gzip.GzipFile(fileobj=packed))
                total = max(1, self.path.stat().st_size)
                file.read(self._start)
                last = False
                while not last:
                    data = file.read(size)
                    last = not file.peek(1)  # type: ignore[union-attr]
                    if self._wide:
                        data = decoder.decode(data, last).encode()
                    yield data, last, 1.0 if last else min(1.0, packed.tell() / total)
        except UnicodeError as error:
            raise self._misencoded(error, lines.next) from None
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(
                f"{self.name}: the gzip file is damaged ({error}); pack or copy it again"
            ) from None
        except OSError as error:
            raise self._unreadable(error) from None

    def _utf8(self, data: bytes, line: int) -> tuple[bytes, bool]:
        if (at := data.find(b"\0")) >= 0:
            line += data.count(b"\n", 0, at)
            raise InputError(
                f"{self.name}, line {line}: has a zero byte, so the file is damaged or is not "
                "text; copy or export it again"
            )
        if self._wide or data.isascii():
            return data, False
        try:
            data.decode()
        except UnicodeDecodeError as error:
            # More sound UTF-8 letters than odd bytes: damage or a mixture, and not a code page.
            sound = data.decode(errors="ignore")
            letters = len(sound) - len(sound.encode("ascii", "ignore"))
            if self.encoding or letters >= len(data) - len(sound.encode()):
                raise self._misencoded(error, line) from None
            return codecs.charmap_decode(data, "strict", _WESTERN)[0].encode(), True
        return data, False

    def _misencoded(self, error: UnicodeError, line: int) -> InputError:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].count(b"\n")
        return InputError(
            f"{self.name}, line {line}: has bytes that are not {self.encoding or 'utf-8'}; "
            f"save the whole file again as UTF-8, or {cure('encoding', 'NAME')}"
        )

    def _unreadable(self, error: OSError) -> InputError:
        return InputError(f"{self.name}: cannot be read ({error.strerror}); check the path")


@dataclass
class LineCount:
    """The next block's first line. The parser keeps it, since it has to count lines anyway."""

    next: int = 1


def count(data: bytes, byte: str) -> int:
    if len(data) < limits.MB:
        return data.count(byte.encode())
    import numpy as np

    # Four times as fast as bytes.count, in steps that stay in the cache.
    view, step = np.frombuffer(data, np.uint8), 1 << 18
    return sum(
        int(np.count_nonzero(view[at : at + step] == ord(byte))) for at in range(0, len(data), step)
    )


def _last_break(data: bytes, delimiter: str | None) -> int:
    def before(end: int) -> int:
        # A carriage return at the very end may be half of a Windows line break.
        return data.rfind(b"\n", 0, end) + 1 or data.rfind(b"\r", 0, min(end, len(data) - 1)) + 1

    end = before(len(data))
    if delimiter is None or b'"' not in data:
        return end
    if (count(data, '"') - data.count(b'"', end)) % 2 == 0:
        return end
    # A quotation mark opens a cell only at its start: 5" is just text.
    inside = rb"[^\r\n" + re.escape(delimiter.encode()) + rb"]"
    closed = re.compile(rb'(?:[^"]++|(?<=%b)"|"(?:[^"]++|"")*+")*+' % inside)
    while (match := closed.match(data, 0, end)) and match.end() < end:
        end = before(match.end())
    return end
