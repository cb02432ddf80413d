"""Parquet and Arrow IPC files, read a range of rows at a time."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from pathlib import Path
from typing import Any, ClassVar, Self

import polars as pl

from tetens.io.books import limits
from tetens.io.books.batch import Origin
from tetens.io.books.frames import from_arrow, gather
from tetens.io.books.source import Chunk, Request, Source, refusing_damage

# The pages of a mapped file count as memory until it is unmapped.
_GROUPS_A_MAP = 32


class _Ranged(Source):
    """Rows in groups. Polars holds a whole group in memory, so PyArrow reads large ones."""

    form: ClassVar[str]
    rows: int

    def __init__(self, path: Path) -> None:
        self.name, self.path, self.start = str(path), path.absolute(), 0
        self._whole = True
        self._large_group: int | None = None
        with refusing_damage(self.name, self.form):
            self.schema = self._scan().collect_schema()
            self.rows = self._scan().select(pl.len()).collect().item()
        self._size = limits.batch_rows(len(self.schema))

    @abstractmethod
    def _scan(self) -> pl.LazyFrame: ...

    @abstractmethod
    def _group_rows(self) -> list[int]: ...

    @abstractmethod
    def _read_large(self, group: int, columns: list[str] | None) -> Iterator[Any]: ...

    def pieces(self) -> list[Self]:
        """Runs of whole groups, so that none is unpacked twice."""
        with refusing_damage(self.name, self.form):
            groups = [self.rows] if self.rows <= 2 * self._size else self._group_rows()
        pieces: list[Self] = []
        start = 0
        for group, rows in enumerate(groups):
            if pieces and pieces[-1].rows + rows <= self._size:
                pieces[-1].rows += rows
            elif rows:
                piece = copy(self)
                piece.start, piece.rows, piece._whole = start, rows, False
                # PyArrow's usual group, of 2**20 rows, is not yet large.
                piece._large_group = group if rows > 2.2 * self._size else None
                pieces.append(piece)
            start += rows
        return pieces

    def chunks(self, request: Request) -> Iterator[Chunk]:
        chunks = self._chunks(request.columns or None)
        return _one_ahead(chunks) if self.rows > 2 * self._size else chunks

    def _chunks(self, columns: list[str] | None) -> Iterator[Chunk]:
        with refusing_damage(self.name, self.form):
            for piece in self.pieces() if self._whole else [self]:
                row = piece.start
                for frame in piece._frames(columns):
                    done = (row + frame.height - self.start) / self.rows
                    first = piece if row == piece.start else None
                    yield Chunk(frame, Origin(self.name, row), done, first)
                    row += frame.height
                if row != piece.start + piece.rows:
                    raise ValueError("it has fewer rows than it states")

    def _frames(self, columns: list[str] | None) -> Iterator[pl.DataFrame]:
        if self._large_group is not None:
            for batch in self._read_large(self._large_group, columns):
                frame = from_arrow(batch, self.name)
                yield pl.DataFrame([column.cast(self.schema[column.name]) for column in frame])
            return
        query = self._scan().slice(self.start, self.rows)
        if columns:
            # By position, since Polars takes some names for patterns.
            query = query.select(pl.nth([list(self.schema).index(name) for name in columns]))
        yield query.collect()


def _one_ahead(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """Read the next chunk while the caller works on this one."""
    with ThreadPoolExecutor(1, "tetens-read") as reader:
        coming = reader.submit(next, chunks, None)
        while (chunk := coming.result()) is not None:
            coming = reader.submit(next, chunks, None)
            yield chunk


class Parquet(_Ranged):
    form = "Parquet"

    def _scan(self) -> pl.LazyFrame:
        return pl.scan_parquet(self.path, glob=False, hive_partitioning=False)

    def _group_rows(self) -> list[int]:
        import pyarrow.parquet as pq

        metadata = pq.read_metadata(self.path)
        return [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]

    def _read_large(self, group: int, columns: list[str] | None) -> Iterator[Any]:
        import pyarrow.parquet as pq

        with pq.ParquetFile(self.path, buffer_size=1 << 20, pre_buffer=False) as file:
            yield from file.iter_batches(self._size, [group], columns)


class IpcFile(_Ranged):
    form = "Arrow IPC"

    def _scan(self) -> pl.LazyFrame:
        return pl.scan_ipc(self.path, glob=False, hive_partitioning=False)

    def _group_rows(self) -> list[int]:
        import pyarrow as pa

        with pa.memory_map(str(self.path)) as file:
            groups = pa.ipc.open_file(file).num_record_batches
        rows: list[int] = []
        for start in range(0, groups, _GROUPS_A_MAP):
            with pa.memory_map(str(self.path)) as file:
                reader = pa.ipc.open_file(file)
                end = min(groups, start + _GROUPS_A_MAP)
                rows += [reader.get_batch(group).num_rows for group in range(start, end)]
        return rows

    def _read_large(self, group: int, columns: list[str] | None) -> Iterator[Any]:
        import pyarrow as pa

        batch, mapped = None, True
        for start in range(0, self.rows, self._size):
            # Each slice has its own map, but a compressed batch is unpacked only once.
            if batch is None or mapped:
                with pa.memory_map(str(self.path)) as file:
                    batch = pa.ipc.open_file(file).get_batch(group)
                buffers = (buffer for column in batch.columns for buffer in column.buffers())
                mapped = not any(buffer and buffer.is_mutable for buffer in buffers)
            yield (batch.select(columns) if columns else batch).slice(start, self._size)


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
