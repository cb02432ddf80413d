"""Books that are already in Python: frames, lazy queries and Arrow streams."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any

import polars as pl

from tetens.errors import InputError
from tetens.io.books import limits
from tetens.io.books.batch import Origin
from tetens.io.books.readers import arrow_types
from tetens.io.books.readers.header import refuse_repeats
from tetens.io.books.source import Chunk, Request, Source, refusing_damage

NAME = "the policies"


class Frame(Source):
    def __init__(self, frame: pl.DataFrame, first_row: int = 0) -> None:
        self.frame, self.first_row = frame, first_row
        self.schema = dict(zip(frame.columns, frame.dtypes, strict=True))
        self.rows = frame.height

    def chunks(self, request: Request) -> Iterator[Chunk]:
        yield Chunk(self.frame, Origin(row=self.first_row), 1.0, self)

    def pieces(self) -> list[Source]:
        size = limits.batch_rows(self.frame.width)
        return [Frame(self.frame.slice(row, size), row) for row in range(0, len(self.frame), size)]


class Query(Source):
    def __init__(self, query: pl.LazyFrame) -> None:
        self.query = query
        self.schema = query.collect_schema()

    def chunks(self, request: Request) -> Iterator[Chunk]:
        query = (
            self.query.select(pl.col(c) for c in request.columns) if request.columns else self.query
        )
        size = limits.batch_rows(len(self.schema))
        return _in_memory(query.collect_batches(chunk_size=size, lazy=True))


class Stream(Source):
    """An Arrow stream, which can be read only once."""

    def __init__(self, stream: Any) -> None:
        import pyarrow as pa

        self._reader = pa.RecordBatchReader.from_stream(stream)
        self.schema = schema_of(self._reader.schema, NAME)

    def chunks(self, request: Request) -> Iterator[Chunk]:
        reader, self._reader = self._reader, None
        if reader is None:
            raise InputError(f"{NAME}: this Arrow stream has been read already; give a new one")
        return _in_memory(gather(reader, NAME))

    def repeatable(self) -> Source:
        return _Spool(self)


class _Spool(Source):
    """A stream kept in temporary files, which go when it does."""

    def __init__(self, stream: Stream) -> None:
        import tempfile

        self.schema = stream.schema
        self._folder = tempfile.TemporaryDirectory(prefix="tetens-", ignore_cleanup_errors=True)
        self._paths: list[str] = []
        for chunk in stream.chunks(Request()):
            self._paths.append(f"{self._folder.name}/{len(self._paths)}")
            chunk.frame.write_ipc_stream(self._paths[-1], compression="lz4")

    def chunks(self, request: Request) -> Iterator[Chunk]:
        return _in_memory(pl.read_ipc_stream(path) for path in self._paths)


def in_python(source: Any) -> Source:
    if isinstance(source, pl.LazyFrame):
        return Query(source)
    library = type(source).__module__.partition(".")[0]
    if library == "pandas" and hasattr(source, "columns"):
        return Frame(_from_pandas(source))
    if library == "pyarrow" and hasattr(source, "num_rows"):
        return Frame(from_arrow(source, NAME))
    # DuckDB's `execute` returns the connection, which holds the result.
    for method in ("__arrow_c_stream__", "to_arrow_reader", "fetch_record_batch"):
        if hasattr(source, method):
            with refusing_damage(NAME, "a table"):
                return Stream(source if method.startswith("_") else getattr(source, method)())
    raise InputError(
        f"{NAME} cannot be a {type(source).__name__}; give a path, a Polars or pandas frame, "
        "a PyArrow table or an Arrow stream"
    )


def from_arrow(table: Any, name: str) -> pl.DataFrame:
    refuse_repeats(table.schema.names, name)
    frame = pl.from_arrow(arrow_types.fitted(table), rechunk=False)
    assert isinstance(frame, pl.DataFrame)
    return frame


def schema_of(schema: Any, name: str) -> pl.Schema:
    import pyarrow as pa

    return from_arrow(pa.table([pa.nulls(0, f.type) for f in schema], schema.names), name).schema


def gather(reader: Any, name: str) -> Iterator[pl.DataFrame]:
    """A reader's record batches, joined or cut to the size of a batch."""
    import pyarrow as pa

    size = limits.batch_rows(len(reader.schema))
    held, rows = [], 0
    with refusing_damage(name, "an Arrow stream"):
        for batch in reader:
            for start in range(0, batch.num_rows, size):
                held.append(batch.slice(start, size))
                rows += held[-1].num_rows
                if 2 * rows >= size:
                    yield from_arrow(pa.Table.from_batches(held), name).rechunk()
                    held, rows = [], 0
        if held:
            yield from_arrow(pa.Table.from_batches(held), name).rechunk()


def _in_memory(frames: Iterable[pl.DataFrame]) -> Iterator[Chunk]:
    row = 0
    for frame in frames:
        yield Chunk(frame, Origin(row=row), None, Frame(frame, row))
        row += frame.height


def _from_pandas(table: Any) -> pl.DataFrame:
    import pyarrow as pa

    # A named index, such as the policy's id, is a column like any other.
    if named := [name for name in table.index.names if name and name not in table.columns]:
        table = table.reset_index(level=named)
    refuse_repeats([str(name) for name in table.columns], NAME)
    columns = {str(name): _from_series(column) for name, column in table.items()}
    return from_arrow(pa.table(columns), NAME)


def _from_series(column: Any) -> Any:
    """Mixed objects, as a spreadsheet leaves them, become text."""
    import pyarrow as pa

    with suppress(pa.ArrowException, OverflowError):
        array = pa.array(column, from_pandas=True)
        if column.dtype != object or not pa.types.is_temporal(array.type):
            return array
        # PyArrow goes by the first date: it takes 43831 for 1970, and moves the rest to its zone.
        if len({_sort_of(cell) for cell in column.dropna()}) <= 1:
            return array
    return pa.array(column.astype("string"), from_pandas=True)


def _sort_of(cell: object) -> object:
    return str(cell.tzinfo) if isinstance(cell, datetime) else type(cell)
