"""CSV, TSV and JSON Lines."""

from __future__ import annotations

import gzip
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from tetens.errors import InputError
from tetens.io.results.formulas import guard


class TextWriter:
    def __init__(self, path: Path, suffix: str) -> None:
        plain = suffix.removesuffix(".gz")
        self._delimiter = {".csv": ",", ".tsv": "\t"}.get(plain)
        self._first = True
        self._raw = path.open("wb")
        self._file: Any = self._raw
        if plain != suffix:
            # The lowest level packs figures nearly as small, several times as fast. With no name
            # or time in it, the same rows give the same bytes.
            self._file = gzip.GzipFile("", "wb", 1, self._raw, mtime=0)

    def write(self, frame: pl.DataFrame) -> None:
        columns = [_writable(column, self._delimiter is not None) for column in frame]
        frame = pl.DataFrame(columns)
        if self._delimiter is None:
            frame.write_ndjson(self._file)
        elif columns:
            frame.columns = guard(pl.Series(frame.columns)).to_list()
            frame.write_csv(self._file, separator=self._delimiter, include_header=self._first)
        self._first = False

    def close(self, metadata: Mapping[str, str]) -> None:
        with self._raw:
            self._file.close()


def refuse_objects(name: str, dtype: pl.DataType) -> None:
    if _holds(dtype, pl.Object):
        raise InputError(f"column '{name}' holds Python objects; drop it, or make it text")


def flattened(column: pl.Series, holder: str, *, nested: bool = False) -> pl.Series:
    """Bytes as hexadecimal, and lists and structs as JSON unless they may stay `nested`."""
    dtype = column.dtype
    refuse_objects(column.name, dtype)
    if dtype.is_nested() and _holds(dtype, pl.Binary):
        raise InputError(
            f"column '{column.name}' holds {dtype}, which {holder} cannot; "
            "drop the column, or write Parquet"
        )
    if dtype == pl.Binary:
        return column.bin.encode("hex")
    if nested or not dtype.is_nested():
        return column
    wrapped = column.alias("v").to_frame().to_struct().struct.json_encode()
    text = wrapped.str.strip_prefix('{"v":').str.strip_suffix("}")
    return text.set(column.is_null(), None).alias(column.name)


def _writable(column: pl.Series, flat: bool) -> pl.Series:
    dtype, column = column.dtype, flattened(column, "a text file", nested=not flat)
    if not flat:
        return column
    if dtype == pl.Duration:
        return guard(column.dt.to_string("iso"))
    if isinstance(dtype, pl.Enum) and guard(dtype.categories).equals(dtype.categories):
        return column
    if isinstance(dtype, (pl.String, pl.Categorical, pl.Enum)):
        return guard(column.cast(pl.String))
    return column


def _holds(dtype: Any, kind: type[pl.DataType]) -> bool:
    if isinstance(dtype, pl.Struct):
        return any(_holds(field.dtype, kind) for field in dtype.fields)
    if isinstance(dtype, (pl.List, pl.Array)):
        return _holds(dtype.inner, kind)
    return bool(dtype == kind)
