"""Opening a book from whatever holds it."""

import os
from collections.abc import Callable
from pathlib import Path

import polars as pl

from tetens.errors import InputError
from tetens.io.books import paths
from tetens.io.books.book import Book
from tetens.io.books.folders import Files
from tetens.io.books.formats import open_file
from tetens.io.books.options import ReadOptions
from tetens.io.books.readers import frames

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
            return Book(str(path), open_file(path, options, is_known), options, (path,))
        files, root, notes = paths.find_files(path)
    except OSError as error:
        name = error.filename or path
        raise InputError(f"{name}: cannot be read ({error.strerror}); check the path") from None
    # A part of JSON Lines with no rows has no bytes, and so no columns to compare.
    blank = [f for f in files if f.suffix.lower() in (".jsonl", ".ndjson") and not f.stat().st_size]
    filled = [file for file in files if file not in blank] or files
    sources = {file: open_file(file, options, is_known) for file in filled}
    book = Book(str(path), Files(sources, root), options, tuple(files))
    book.notes += notes
    book.notes += [f"{file}: left out, since it is empty" for file in blank]
    return book
