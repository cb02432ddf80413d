"""Writing a table batch by batch, in the format of its extension."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Self

import polars as pl

from tetens.io.results.failures import reporting, write_text
from tetens.io.results.outputs import suffix_of
from tetens.io.results.sheets import SheetWriter, Workbook
from tetens.io.results.sinks import Sink
from tetens.io.results.texts import TextWriter, flattened, refuse_objects

_COLUMNAR = (".parquet", ".arrow", ".ipc", ".feather")
TABLE_SUFFIXES = (*_COLUMNAR, ".csv", ".tsv", ".csv.gz", ".tsv.gz", ".jsonl", ".ndjson", ".xlsx")
FRAME_SUFFIXES = (*TABLE_SUFFIXES, ".json")  # for a table that is written whole


def write_batches(
    path: Path,
    batches: Iterable[pl.DataFrame],
    metadata: Callable[[], Mapping[str, str]] | None = None,
) -> None:
    """Write frames of one schema. `metadata` is called after the last, for Parquet's footer."""
    with Appender(path) as table:
        for frame in batches:
            table.write(frame)
        table.close(metadata() if metadata else None)


def write_frame(path: Path, frame: pl.DataFrame, metadata: Mapping[str, str] | None = None) -> None:
    if path.suffix.lower() == ".json":
        write_text(path, pl.DataFrame([flattened(x, "JSON") for x in frame]).write_json())
    else:
        write_batches(path, [frame], lambda: metadata or {})


def write_sheet(
    path: Path, name: str, frame: pl.DataFrame, formats: Mapping[str, str], *, total: bool = False
) -> None:
    """A workbook of one sheet, with number formats by column. Its last row may be a `total`."""
    with reporting(path):
        workbook = Workbook(path)
        try:
            sheet = workbook.sheet(name, formats)
            sheet.write(frame.head(-1) if total else frame)
            if total:
                sheet.write(frame.tail(1), total=True)
            workbook.save()
        finally:
            workbook.discard()


class Appender:
    """A table that is handed its frames one by one. The first fixes the schema, even if empty."""

    def __init__(self, path: Path, named: Path | None = None) -> None:
        self._path, self._name = Path(path), named or Path(path)  # the second is for messages
        self._suffix = suffix_of(self._path, TABLE_SUFFIXES)
        self._writer: Sink | TextWriter | SheetWriter | None = None
        self._schema = pl.Schema()
        self._closed = False

    def write(self, frame: pl.DataFrame) -> None:
        if self._closed:
            raise ValueError(f"{self._path} is closed")
        with reporting(self._name):
            if self._writer is None:
                self._schema = frame.schema
                self._writer = self._open()
            elif frame.schema != self._schema:
                raise ValueError(f"a batch has the schema {frame.schema}, not {self._schema}")
            self._writer.write(frame)

    def close(self, metadata: Mapping[str, str] | None = None) -> None:
        if not self._closed:
            with reporting(self._name):
                self._writer = self._writer or self._open()
                self._writer.close(metadata or {})
            self._closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.close()
        elif self._writer is not None:
            # Windows cannot remove an open file. The first error is the one to report.
            with suppress(Exception):
                if isinstance(self._writer, SheetWriter):
                    self._writer.discard()
                else:
                    self.close()

    def _open(self) -> Sink | TextWriter | SheetWriter:
        if self._suffix == ".xlsx":
            return SheetWriter(self._path)
        if self._suffix not in _COLUMNAR:
            return TextWriter(self._path, self._suffix)
        for name, dtype in self._schema.items():
            refuse_objects(name, dtype)
        return Sink(self._path, self._schema, parquet=self._suffix == ".parquet")
