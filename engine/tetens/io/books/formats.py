"""The formats of a book's file: how each is named, recognised and opened."""

import codecs
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from tetens.errors import InputError
from tetens.io import workbook
from tetens.io.books.options import ReadOptions
from tetens.io.books.readers.blocks import HEAD_BYTES
from tetens.io.books.readers.columnar import IpcFile, IpcStream, Parquet
from tetens.io.books.readers.delimited import Delimited
from tetens.io.books.readers.json_lines import JsonLines
from tetens.io.books.readers.sheets import Sheet
from tetens.io.books.source import OUTPUT_MARKS, Source
from tetens.io.text import read_head

IsKnown = Callable[[str], bool]


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    starts: tuple[bytes, ...]  # a file that starts with one of these has the format
    open: Callable[[Path, ReadOptions, IsKnown], Source]
    is_text: bool = False


def _parquet(path: Path, options: ReadOptions, is_known: IsKnown) -> Source:
    return Parquet(path)


def _arrow(path: Path, options: ReadOptions, is_known: IsKnown) -> Source:
    return IpcFile(path) if read_head(path, 6) == b"ARROW1" else IpcStream(path)


def _delimited(path: Path, options: ReadOptions, is_known: IsKnown) -> Source:
    return Delimited(path, _encoding(path, options), is_known)


def _json_lines(path: Path, options: ReadOptions, is_known: IsKnown) -> Source:
    return JsonLines(path, _encoding(path, options))


def _sheet(path: Path, options: ReadOptions, is_known: IsKnown) -> Source:
    return Sheet(path, options.sheet, is_known)


_FORMATS = (
    Format("Parquet", (".parquet", ".pq"), (b"PAR1",), _parquet),
    Format(
        "Arrow IPC", (".arrow", ".arrows", ".ipc", ".feather"), (b"ARROW1", b"\xff" * 4), _arrow
    ),
    Format("CSV", (".csv", ".tsv", ".tab", ".txt", ".dat"), (), _delimited, is_text=True),
    Format("JSON Lines", (".jsonl", ".ndjson"), (b'{"',), _json_lines, is_text=True),
    Format("a workbook", tuple(workbook.SUFFIXES), (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), _sheet),
)
BY_SUFFIX = {suffix: form for form in _FORMATS for suffix in form.suffixes}


def named_format(path: Path) -> Format | None:
    return BY_SUFFIX.get(Path(path.name.lower().removesuffix(".gz")).suffix)


def open_file(path: Path, options: ReadOptions, is_known: IsKnown) -> Source:
    form = _true_format(path)
    source = form.open(path, options, is_known)
    if options.sheet is not None and not isinstance(source, Sheet):
        unused = f"sheet '{options.sheet}' is not used: {form.name} has no sheets"
        source.notes = [*source.notes, unused]
    if options.encoding is not None and not form.is_text:
        unused = f"encoding '{options.encoding}' is not used: it is only for text files"
        source.notes = [*source.notes, unused]
    if form != named_format(path):
        source.notes = [f"{path}: read as {form.name}, which is what it holds", *source.notes]
    return source


def _true_format(path: Path) -> Format:
    """The format that a file's first bytes show, which its extension may not."""
    head, named = read_head(path, 8), named_format(path)
    if not head:
        raise InputError(f"{path}: the file is empty; export it again")
    for form in _FORMATS:
        if head.startswith(form.starts):
            return form
    if named and named.is_text:
        return named
    if named:
        raise InputError(
            f"{path}: this is not {named.name}, whatever its name says; "
            "if it is text, end its name in .csv, and otherwise export it again"
        )
    raise InputError(
        f"{path}: the extension does not name a format; use one of {', '.join(BY_SUFFIX)}"
    )


def _encoding(path: Path, options: ReadOptions) -> str | None:
    """The option, unless the file is a run's results or rejects, still in UTF-8."""
    if options.encoding is None:
        return None
    try:
        head = codecs.getincrementaldecoder("utf-8")().decode(read_head(path, HEAD_BYTES))
    except UnicodeDecodeError:
        return options.encoding
    header = head.partition("\n")[0]
    ours = any(all(name in header for name in names) for names in OUTPUT_MARKS)
    return "utf-8" if ours and not head.isascii() else options.encoding
