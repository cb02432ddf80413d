"""Opening a book from whatever holds it."""

import codecs
import os
from collections.abc import Callable
from pathlib import Path

import polars as pl

from tetens.errors import InputError
from tetens.io.books import frames, paths
from tetens.io.books.blocks import HEAD_BYTES
from tetens.io.books.book import Book
from tetens.io.books.columnar import IpcFile, IpcStream, Parquet
from tetens.io.books.delimited import Delimited
from tetens.io.books.folders import Files
from tetens.io.books.json_lines import JsonLines
from tetens.io.books.options import ReadOptions
from tetens.io.books.sheets import Sheet
from tetens.io.books.source import OUTPUT_MARKS, Source
from tetens.io.text import read_head

_DEFAULTS = ReadOptions()


def open_book(
    source: object,
    options: ReadOptions = _DEFAULTS,
    is_known: Callable[[str], bool] = lambda header: False,
) -> Book:
    """A frame, stream, file, folder or pattern. `is_known` helps to find a header under titles."""
    if isinstance(source, pl.DataFrame):
        return Book(frames.NAME, frames.Frame(source), options)
    if not isinstance(source, str | os.PathLike):
        return Book(frames.NAME, frames.in_python(source), options)
    path = Path(source)
    try:
        if path.is_file():
            return Book(str(path), _open_file(path, options, is_known), options, (path,))
        files, root, others = paths.find_files(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    # A part of JSON Lines with no rows has no bytes, and so no columns to compare.
    blank = [f for f in files if f.suffix.lower() in (".jsonl", ".ndjson") and not f.stat().st_size]
    filled = [file for file in files if file not in blank] or files
    sources = {file: _open_file(file, options, is_known) for file in filled}
    book = Book(str(path), Files(sources, root), options, tuple(files))
    book.notes += [f"{file}: left out, since its extension names no format" for file in others]
    book.notes += [f"{file}: left out, since it is empty" for file in blank]
    return book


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


def _open_file(path: Path, options: ReadOptions, is_known: Callable[[str], bool]) -> Source:
    form = paths.true_format(path)
    source: Source
    if form == "CSV":
        source = Delimited(path, _encoding(path, options), is_known)
    elif form == "JSON Lines":
        source = JsonLines(path, _encoding(path, options))
    elif form == "Parquet":
        source = Parquet(path)
    elif form == "Arrow IPC":
        source = IpcFile(path) if read_head(path, 6) == b"ARROW1" else IpcStream(path)
    else:
        source = Sheet(path, options.sheet, is_known)
    if options.sheet is not None and not isinstance(source, Sheet):
        source.notes = [*source.notes, f"sheet '{options.sheet}' is not used: {form} has no sheets"]
    if options.encoding is not None and not isinstance(source, Delimited | JsonLines):
        unused = f"encoding '{options.encoding}' is not used: it is only for text files"
        source.notes = [*source.notes, unused]
    if form != paths.named_format(path):
        source.notes = [f"{path}: read as {form}, which is what it holds", *source.notes]
    return source
