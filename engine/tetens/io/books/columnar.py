"""Parquet and Arrow IPC files, read a range of rows at a time."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from pathlib import Path
from typing import ClassVar, Self

import polars as pl

from tetens.io.books import limits
from tetens.io.books.batch import Origin
from tetens.io.books.frames import from_arrow, gather
from tetens.io.books.source import Chunk, Request, Source, refusing_damage


class _Ranged(Source):
    form: ClassVar[str]
    rows: int

    def __init__(self, path: Path) -> None:
        self.name, self.path, self.start = str(path), path.absolute(), 0
        self._whole = True
        with refusing_damage(self.name, self.form):
            self.schema = self._scan().collect_schema()
            self.rows = self._scan().select(pl.len()).collect().item()

    def _scan(self) -> pl.LazyFrame:
        raise NotImplementedError

    def pieces(self) -> list[Self]:
        size = limits.batch_rows(len(self.schema))
        return [self._piece(row, min(size, self.rows - row)) for row in range(0, self.rows, size)]

    def _piece(self, start: int, rows: int) -> Self:
        piece = copy(self)
        piece.start, piece.rows, piece._whole = start, rows, False
        return piece

    def chunks(self, request: Request) -> Iterator[Chunk]:
        with refusing_damage(self.name, self.form):
            for piece in self.pieces() if self._whole else [self]:
                row = piece.start
                for frame in piece._frames(request.columns or None):
                    done = (row + frame.height - self.start) / self.rows
                    first = piece if row == piece.start else None
                    yield Chunk(frame, Origin(self.name, row), done, first)
                    row += frame.height
                if row != piece.start + piece.rows:
                    raise ValueError("it has fewer rows than it states")

    def _frames(self, columns: list[str] | None) -> Iterator[pl.DataFrame]:
        query = self._scan().slice(self.start, self.rows)
        if columns:
            query = query.select(pl.nth([list(self.schema).index(name) for name in columns]))
        yield query.collect()


class IpcFile(_Ranged):
    form = "Arrow IPC"

    def _scan(self) -> pl.LazyFrame:
        return pl.scan_ipc(self.path, glob=False, hive_partitioning=False)


class Parquet(_Ranged):
    form = "Parquet"
    _large_group: int | None = None

    def _scan(self) -> pl.LazyFrame:
        return pl.scan_parquet(self.path, glob=False, hive_partitioning=False)

    def pieces(self) -> list[Self]:
        """Runs of whole row groups, so that none is unpacked twice."""
        size = limits.batch_rows(len(self.schema))
        if self.rows <= 2 * size:
            return [self._piece(0, self.rows)] if self.rows else []
        import pyarrow.parquet as pq

        with refusing_damage(self.name, self.form):
            metadata = pq.read_metadata(self.path)
        pieces: list[Self] = []
        start = 0
        for group in range(metadata.num_row_groups):
            rows = metadata.row_group(group).num_rows
            if pieces and pieces[-1].rows + rows <= size:
                pieces[-1].rows += rows
            elif rows:
                pieces.append(self._piece(start, rows))
                pieces[-1]._large_group = group if rows > 2.2 * size else None
            start += rows
        return pieces

    def _frames(self, columns: list[str] | None) -> Iterator[pl.DataFrame]:
        if self._large_group is None:
            yield from super()._frames(columns)
            return
        # Polars holds a whole row group in memory, and PyArrow can go page by page.
        import pyarrow.parquet as pq

        size = limits.batch_rows(len(self.schema))
        with pq.ParquetFile(self.path, buffer_size=1 << 20, pre_buffer=False) as file:
            for batch in file.iter_batches(size, [self._large_group], columns):
                frame = from_arrow(batch, self.name)
                yield pl.DataFrame([c.cast(self.schema[c.name]) for c in frame.iter_columns()])


class IpcStream(Source):
    def __init__(self, path: Path) -> None:
        import pyarrow as pa

        self.name, self.path = str(path), path.absolute()
        with refusing_damage(self.name, "Arrow IPC"), pa.OSFile(str(self.path)) as file:
            empty = pa.ipc.open_stream(file).schema.empty_table()
            self.schema = from_arrow(empty, self.name).schema

    def chunks(self, request: Request) -> Iterator[Chunk]:
        import pyarrow as pa

        row = 0
        with refusing_damage(self.name, "Arrow IPC"), pa.OSFile(str(self.path)) as file:
            for frame in gather(pa.ipc.open_stream(file), self.name):
                done = file.tell() / file.size()
                yield Chunk(frame, Origin(self.name, row), done, None if row else self)
                row += frame.height
