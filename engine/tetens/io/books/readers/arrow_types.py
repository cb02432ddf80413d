"""Arrow columns of types that Polars lacks. They become text, or a plainer type."""

import os
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import polars as pl

_OFFSET = re.compile(r"([+-])(\d\d):?(\d\d)")
_STDERR, _STDERR_LOCK = 2, threading.Lock()


def fits(dtype: Any) -> bool:
    """Whether Polars can hold a PyArrow type."""
    import pyarrow as pa

    kinds = pa.types
    if isinstance(dtype, pa.BaseExtensionType):
        return fits(dtype.storage_type)
    if kinds.is_dictionary(dtype):
        return fits(dtype.value_type)
    if kinds.is_timestamp(dtype) and dtype.tz:
        try:
            pl.Series(dtype=pl.Datetime("us", dtype.tz))
        except pl.exceptions.PolarsError:
            return False
    if kinds.is_decimal(dtype):
        return not kinds.is_decimal256(dtype) and 0 <= dtype.scale <= dtype.precision
    lacking = (
        kinds.is_interval,
        kinds.is_union,
        kinds.is_run_end_encoded,
        kinds.is_list_view,
        kinds.is_large_list_view,
    )
    inner = (dtype.field(index).type for index in range(dtype.num_fields))
    return not any(test(dtype) for test in lacking) and all(map(fits, inner))


def fitted(table: Any) -> Any:
    """A table or record batch that Polars can hold."""
    for index, field in enumerate(table.schema):
        if not fits(field.type):
            table = table.set_column(index, field.name, _fitted(table.column(index)))
    return table


def _fitted(column: Any) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    dtype = column.type
    if fits(dtype):
        return column
    if pa.types.is_run_end_encoded(dtype):
        return _fitted(pc.run_end_decode(column))
    if pa.types.is_dictionary(dtype):
        return _fitted(column.cast(dtype.value_type))
    if pa.types.is_decimal(dtype):
        narrow = 0 <= dtype.scale <= dtype.precision <= 38
        return column.cast(pa.decimal128(dtype.precision, dtype.scale) if narrow else pa.string())
    if pa.types.is_timestamp(dtype) and (zone := _OFFSET.fullmatch(dtype.tz)):
        # Its own clock's time, and so its own date, and then the offset.
        seconds = (int(zone[2]) * 60 + int(zone[3])) * int(f"{zone[1]}60")
        clock = pc.add(column.cast(pa.timestamp(dtype.unit)), pa.scalar(seconds, pa.duration("s")))
        return pc.binary_join_element_wise(clock.cast(pa.string()), dtype.tz, "")
    return pa.array([None if x is None else str(x) for x in column.to_pylist()], pa.string())


def polars_schema(scan: pl.LazyFrame) -> pl.Schema | None:
    """A file's schema, or None if Polars cannot make one."""
    with _quietly(), suppress(pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return scan.collect_schema()
    return None


@contextmanager
def _quietly() -> Iterator[None]:
    """Rust prints a panic before Python can catch it. Asking PyArrow first would slow every run."""
    with _STDERR_LOCK, ExitStack() as stack:
        with suppress(OSError):  # a program with no console has no such stream
            saved = os.dup(_STDERR)
            stack.callback(os.close, saved)
            stack.callback(os.dup2, saved, _STDERR)
            nowhere = os.open(os.devnull, os.O_WRONLY)
            stack.callback(os.close, nowhere)
            os.dup2(nowhere, _STDERR)
        yield
