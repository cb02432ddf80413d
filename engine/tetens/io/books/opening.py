"""Opening a book from whatever holds it."""

import os
from collections.abc import Callable
from pathlib import Path

import polars as pl

from tetens.errors import InputError
from tetens.io.books import frames, paths
from tetens.io.books.book import Book
from tetens.io.books.columnar import IpcFile, IpcStream, Parquet
from tetens.io.books.delimited import Delimited
from tetens.io.books.folders import Files
from tetens.io.books.json_lines import JsonLines
from tetens.io.books.options import ReadOptions
from tetens.io.books.sheets import Sheet
from tetens.io.books.source import Source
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
    sources = {file: _open_file(file, options, is_known) for file in files}
    book = Book(str(path), Files(sources, root), options, tuple(files))
    book.notes += [f"{file}: left out, since its extension names no format" for file in others]
    return book


def _open_file(path: Path, options: ReadOptions, is_known: Callable[[str], bool]) -> Source:
    form = paths.true_format(path)
    source: Source
    if form == "CSV":
        source = Delimited(path, options.encoding, is_known)
    elif form == "JSON Lines":
        source = JsonLines(path, options.encoding)
    elif form == "Parquet":
        source = Parquet(path)
    elif form == "Arrow IPC":
        source = IpcFile(path) if read_head(path, 6) == b"ARROW1" else IpcStream(path)
    else:
        source = Sheet(path, options.sheet, is_known)
    if form != paths.named_format(path):
        source.notes = [f"{path}: read as {form}, which is what it holds", *source.notes]
    return source
