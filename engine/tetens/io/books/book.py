"""A book of policies: its batches in this process, or its parts for others."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from tetens.io.books.batch import Batch, Origin
from tetens.io.books.convert import Converter, to_convert
from tetens.io.books.options import Kind, ReadOptions
from tetens.io.books.readers.frames import Frame
from tetens.io.books.source import Chunk, Source


@dataclass(frozen=True)
class Part:
    """A picklable piece of a book, with every decision about its columns already made."""

    first_row: int
    rows: int
    source: Source
    converter: Converter

    def batches(self) -> Iterator[Batch]:
        row = self.first_row
        for chunk in _at_least_one(self.source, self.converter):
            batch = self.converter.convert(chunk, row)
            batch.progress = None
            row += chunk.frame.height
            yield batch


class Book:
    def __init__(
        self, name: str, source: Source, options: ReadOptions, files: tuple[Path, ...] = ()
    ) -> None:
        self.name = name
        self.columns = list(source.schema)
        self.text_columns = {name for name, dtype in source.schema.items() if not _is_typed(dtype)}
        self.files = files
        self.rows = source.rows  # None if only reading would tell
        self.notes = list(source.notes)  # complete once the batches are exhausted
        self._source = source
        self._options = options

    def batches(
        self, kinds: Mapping[str, Kind], only: Collection[str] | None = None
    ) -> Iterator[Batch]:
        """At least one batch, all with one schema: the columns in `only`, or every column."""
        for _, batch in self._read(self._converter(kinds, only)):
            yield batch

    def parts(self, kinds: Mapping[str, Kind]) -> list[Part]:
        """At least one part. Text is read through once, to count its rows and settle its forms."""
        converter = self._converter(kinds, None)
        known = [(piece, piece.rows or 0) for piece in self._source.pieces() or ()]
        found: list[tuple[Source, int]] = []
        if converter.kinds or not known:
            for chunk, batch in self._read(converter):
                piece, rows = (chunk.piece, 0) if chunk.piece else found.pop()
                found.append((piece, rows + batch.frame.height))
        converter.finish()
        parts, first_row = [], 0
        for piece, rows in known or found:
            parts.append(Part(first_row, rows, piece, converter))
            first_row += rows
        return parts

    def make_repeatable(self) -> None:
        """Let a stream be read more than once, as a file can be."""
        self._source = self._source.repeatable()

    def _converter(self, kinds: Mapping[str, Kind], only: Collection[str] | None) -> Converter:
        if self.rows is None and to_convert(self._source.schema, kinds):
            self.make_repeatable()
        return Converter(self._source, kinds, only, self._options)

    def _read(self, converter: Converter) -> Iterator[tuple[Chunk, Batch]]:
        row = 0
        for chunk in _at_least_one(self._source, converter):
            batch = converter.convert(chunk, row)
            row += chunk.frame.height
            self.notes += [n for n in (*chunk.notes, *converter.notes) if n not in self.notes]
            yield chunk, batch
        self.rows = row


def _at_least_one(source: Source, converter: Converter) -> Iterator[Chunk]:
    chunk = None
    for chunk in source.chunks(converter.request):
        yield chunk
    if chunk is None:
        empty = pl.DataFrame(schema=source.schema)
        yield Chunk(empty, Origin(), 1.0, Frame(empty))


def _is_typed(dtype: pl.DataType) -> bool:
    return dtype.is_float() or dtype.is_temporal()
