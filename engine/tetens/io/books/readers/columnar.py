"""Parquet and Arrow IPC files, read a range of rows at a time."""

from __future__ import annotations

import os
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from pathlib import Path
from typing import Any, ClassVar, Self

import polars as pl

from tetens.io.books import limits
from tetens.io.books.batch import Origin
from tetens.io.books.readers import arrow_types
from tetens.io.books.readers.frames import from_arrow, gather, schema_of
from tetens.io.books.source import Chunk, Request, Source, refusing_damage

# The pages of a mapped file count as memory until it is unmapped.
_GROUPS_A_MAP = 32
# How a Parquet footer gives a column this type. Without these bytes it has no such column.
_INT96 = b"\x15\x06"


class _Ranged(Source):
    """Rows in groups. PyArrow reads types that Polars lacks, and groups too large to hold whole."""

    form: ClassVar[str]
    rows: int

    def __init__(self, path: Path) -> None:
        self.name, self.path, self.start = str(path), path.absolute(), 0
        self._whole = True
        self._groups = range(0)  # those of a piece, if PyArrow reads it
        with refusing_damage(self.name, self.form):
            schema = self._polars_schema()
            self._foreign = schema is None
            if schema is None:
                self.schema = schema_of(self._arrow_schema(), self.name)
                self.rows = sum(self._group_rows())
            else:
                self.schema = schema
                self.rows = self._scan().select(pl.len()).collect().item()
        self._size = limits.batch_rows(len(self.schema))

    def _polars_schema(self) -> pl.Schema | None:
        """None if Polars cannot read every column."""
        schema = arrow_types.polars_schema(self._scan())
        if schema and any(map(self._may_be_wide, _decimals(schema.dtypes()))):
            return schema if all(map(arrow_types.fits, self._arrow_schema().types)) else None
        return schema

    @abstractmethod
    def _may_be_wide(self, decimal: pl.Decimal) -> bool:
        """Whether it may be of 256 bits, which Polars finds out only as it reads."""

    @abstractmethod
    def _arrow_schema(self) -> Any: ...

    @abstractmethod
    def _scan(self) -> pl.LazyFrame: ...

    @abstractmethod
    def _group_rows(self) -> list[int]: ...

    @abstractmethod
    def _read_group(self, group: int, columns: list[str] | None) -> Iterator[Any]: ...

    def pieces(self) -> list[Self]:
        """Runs of whole groups, so that none is unpacked twice."""
        with refusing_damage(self.name, self.form):
            small = self.rows <= 2 * self._size and not self._foreign
            groups = [self.rows] if small else self._group_rows()
        pieces: list[Self] = []
        start = 0
        for group, rows in enumerate(groups):
            if pieces and pieces[-1].rows + rows <= self._size:
                pieces[-1].rows += rows
                if self._foreign:
                    pieces[-1]._groups = range(pieces[-1]._groups.start, group + 1)
            elif rows:
                piece = copy(self)
                piece.start, piece.rows, piece._whole = start, rows, False
                # PyArrow's usual group, of 2**20 rows, is not yet large.
                if self._foreign or rows > 2.2 * self._size:
                    piece._groups = range(group, group + 1)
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
        if self._groups:
            frames = (
                pl.DataFrame([c.cast(self.schema[c.name]) for c in from_arrow(batch, self.name)])
                for group in self._groups
                for batch in self._read_group(group, columns)
            )
            yield from frames if len(self._groups) == 1 else [pl.concat(frames, rechunk=True)]
            return
        query = self._scan().slice(self.start, self.rows)
        if columns:
            # By position, since Polars takes some names for patterns.
            query = query.select(pl.nth([list(self.schema).index(name) for name in columns]))
        yield query.collect()


def _decimals(dtypes: Iterable[Any]) -> Iterator[pl.Decimal]:
    for dtype in dtypes:
        if isinstance(dtype, pl.Decimal):
            yield dtype
        elif isinstance(dtype, pl.Struct):
            yield from _decimals(field.dtype for field in dtype.fields)
        elif isinstance(dtype, (pl.List, pl.Array)):
            yield from _decimals([dtype.inner])


def _one_ahead(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """Read the next chunk while the caller works on this one."""
    with ThreadPoolExecutor(1, "tetens-read") as reader:
        coming = reader.submit(next, chunks, None)
        while (chunk := coming.result()) is not None:
            coming = reader.submit(next, chunks, None)
            yield chunk


class Parquet(_Ranged):
    form = "Parquet"

    _read_as: pl.Schema | None = None

    def _scan(self) -> pl.LazyFrame:
        return pl.scan_parquet(self.path, glob=False, hive_partitioning=False, schema=self._read_as)

    def _polars_schema(self) -> pl.Schema | None:
        """Polars takes INT96, Spark's timestamp, for nanoseconds, which end in the year 2262."""
        schema = super()._polars_schema()
        fine = [n for n, t in (schema or {}).items() if getattr(t, "time_unit", "") == "ns"]
        if schema and fine and _INT96 in self._footer():
            arrow = self._arrow_schema()
            for name in fine:
                if isinstance(dtype := schema[name], pl.Datetime):
                    schema[name] = pl.Datetime(arrow.field(name).type.unit, dtype.time_zone)
            self._read_as = schema
        return schema

    def _footer(self) -> bytes:
        with self.path.open("rb") as file:
            file.seek(-8, os.SEEK_END)
            size = int.from_bytes(file.read(4), "little")
            file.seek(-8 - size, os.SEEK_END)
            return file.read(size)

    def _may_be_wide(self, decimal: pl.Decimal) -> bool:
        return (decimal.precision or 0) > 38

    def _open(self) -> Any:
        import pyarrow.parquet as pq

        return pq.ParquetFile(
            self.path, buffer_size=1 << 20, pre_buffer=False, coerce_int96_timestamp_unit="us"
        )

    def _arrow_schema(self) -> Any:
        with self._open() as file:
            return file.schema_arrow

    def _group_rows(self) -> list[int]:
        import pyarrow.parquet as pq

        metadata = pq.read_metadata(self.path)
        return [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]

    def _read_group(self, group: int, columns: list[str] | None) -> Iterator[Any]:
        with self._open() as file:
            yield from file.iter_batches(self._size, [group], columns)


class IpcFile(_Ranged):
    form = "Arrow IPC"

    def _scan(self) -> pl.LazyFrame:
        return pl.scan_ipc(self.path, glob=False, hive_partitioning=False)

    def _may_be_wide(self, decimal: pl.Decimal) -> bool:
        return True

    def _arrow_schema(self) -> Any:
        import pyarrow as pa

        with pa.OSFile(str(self.path)) as file:
            return pa.ipc.open_file(file).schema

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

    def _read_group(self, group: int, columns: list[str] | None) -> Iterator[Any]:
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
            self.schema = schema_of(pa.ipc.open_stream(file).schema, self.name)

    def chunks(self, request: Request) -> Iterator[Chunk]:
        import pyarrow as pa

        row = 0
        with refusing_damage(self.name, "Arrow IPC"), pa.OSFile(str(self.path)) as file:
            for frame in gather(pa.ipc.open_stream(file), self.name):
                done = file.tell() / file.size()
                yield Chunk(frame, Origin(self.name, row), done, None if row else self)
                row += frame.height
