"""JSON Lines: one object a policy. A key may first appear on any line, so opening reads it all."""

from __future__ import annotations

import json
from collections.abc import Iterator
from copy import copy
from pathlib import Path
from typing import Any

import polars as pl

from tetens.errors import InputError
from tetens.io.books import limits
from tetens.io.books.batch import Origin
from tetens.io.books.readers.blocks import Block, LineCount, TextFile, count
from tetens.io.books.source import Chunk, Request, Source, refusing_damage
from tetens.io.cells import shorten


class JsonLines(Source):
    def __init__(self, path: Path, encoding: str | None) -> None:
        self.file = TextFile(path, encoding)
        self._part: tuple[tuple[int, int], int, int] | None = None
        empty, lines, self.rows = pl.DataFrame(), LineCount(), 0
        for block in self._blocks(lines):
            if block.data.strip():
                frame = self._parse(block.data, lines.next, infer_schema_length=None)
                with refusing_damage(self.file.name, "JSON Lines"):
                    empty = pl.concat([empty, frame.clear()], how="diagonal_relaxed")
                self.rows += frame.height
            lines.next += count(block.data, "\n")
        if not empty.width:
            raise InputError(f"{self.file.name}: there is nothing in it; check the file")
        self.schema = empty.schema

    def _blocks(self, lines: LineCount) -> Iterator[Block]:
        return self.file.blocks(limits.BLOCK_BYTES, None, lines)

    def chunks(self, request: Request) -> Iterator[Chunk]:
        lines, row = LineCount(), 0
        blocks = self._blocks(lines)
        if self._part:
            span, lines.next, row = self._part
            blocks = iter([self.file.block(span, True, lines.next)])
        for block in blocks:
            data, line = block.data, lines.next
            lines.next += count(data, "\n")
            if not data.strip():
                continue
            piece = None if row else self
            if block.span:
                piece = copy(self)
                piece._part = block.span, line, row
            frame = self._parse(data, line, schema=self.schema)
            starts: int | pl.Series = line
            if frame.height != lines.next - line + (not data.endswith(b"\n")):
                starts = pl.Series([n for n, t in enumerate(data.split(b"\n"), line) if t.strip()])
            origin = Origin(self.file.name, row, starts)
            yield Chunk(frame, origin, block.done, piece, self.file.notes(block))
            row += frame.height

    def _parse(self, data: bytes, line: int, **how: Any) -> pl.DataFrame:
        with refusing_damage(self.file.name, "JSON Lines"):
            try:
                return pl.read_ndjson(data, **how)
            except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
                for number, text in enumerate(data.split(b"\n"), line):
                    if text.strip() and not _is_object(text):
                        raise InputError(
                            f"{self.file.name}, line {number}: '{shorten(text.decode())}' is not "
                            "a whole JSON object; write each policy as one object on one line"
                        ) from None
                raise


def _is_object(text: bytes) -> bool:
    try:
        # int refuses NaN and Infinity, which JSON does not have.
        return isinstance(json.loads(text, parse_constant=int), dict)
    except (ValueError, RecursionError):
        return False
