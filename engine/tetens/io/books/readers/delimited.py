"""CSV and its kin as a source: the layout from the first lines, then the rows block by block."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from copy import copy
from itertools import islice
from pathlib import Path

import polars as pl

from tetens.errors import InputError
from tetens.io.books import limits, numbers
from tetens.io.books.batch import Origin
from tetens.io.books.readers import header, totals, units
from tetens.io.books.readers.blocks import Block, LineCount, TextFile
from tetens.io.books.readers.records import Layout, parse_quickly, parse_slowly
from tetens.io.books.source import Chunk, Request, Source
from tetens.io.results.formulas import restore
from tetens.io.text import check_lines, detect_delimiter

_LINE_BREAK = re.compile(rb"\r\n?|\n")


class Delimited(Source):
    def __init__(self, path: Path, encoding: str | None, is_known: Callable[[str], bool]) -> None:
        self.file = TextFile(path, encoding)
        name = self.file.name
        text, whole = self.file.head()
        check_lines(text, name)
        delimiter = detect_delimiter(text)
        if not delimiter.isascii():
            raise InputError(f"{name}: '{delimiter}' cannot part the cells; use a comma or a tab")
        spaced = f'"{delimiter} "' in text[:10_000] and f'"{delimiter}"' not in text[:10_000]
        rows, ends = _first_rows(text, delimiter, spaced, name)
        at = header.find_header(rows, is_known, name)
        body = [row for row in rows[at + 1 : None if whole else -1] if "".join(row).strip()]
        first_row = next((i for i in range(at + 1, len(rows)) if "".join(rows[i]).strip()), at)
        has_units = len(body) > 1 and units.is_units(body[0], body[1:])
        body = body[has_units:]
        used = {index for row in body for index, cell in enumerate(row) if cell.strip()}
        names = header.name_columns(rows[at], used, f"{name}, line {ends[at]}")
        usual = Counter(map(len, body)).most_common(1)[0][0] if body else len(rows[at])
        self.layout = Layout(name, delimiter, names, usual, max(usual, len(rows[at])), spaced)
        self.schema = dict.fromkeys(names.values(), pl.String())
        titles = [i for i in range(at) if "".join(rows[i]).strip() and rows[i][0][:4] != "sep="]
        if titles:
            first = ends[titles[0] - 1] + 1 if titles[0] else 1
            self.notes = [header.title_note(name, "line", first, ends[titles[-1]])]
        self._header_lines = ends[first_row if has_units else at]
        if has_units:
            place = f"{name}, line {self._header_lines}"
            self.refusals = units.refusals(rows[first_row], names, body, place)
            self.notes = [*self.notes, units.note(name, "line", self._header_lines)]
        self._has_sums: bool | None = None  # whether a last row with no label adds up the rest
        self._sample = body
        line_bytes = len(text) / max(1, text.count("\n") or text.count("\r"))
        rows_a_block = limits.batch_rows(len(names))
        self._block_bytes = min(limits.BLOCK_BYTES, int(line_bytes * rows_a_block))
        # For a piece: its bytes, whether it ends the file, and its first line and row.
        self._part: tuple[tuple[int, int], bool, int, int] | None = None

    def expects_point(self, columns: Collection[str]) -> bool:
        if self.layout.delimiter == ",":
            return True
        at = [index for index, name in self.layout.names.items() if name in columns]
        cells = [row[index] for row in self._sample for index in at if index < len(row)]
        return numbers.clues(pl.Series(cells, dtype=pl.String)).keys() & {"point", "comma"} == {
            "point"
        }

    def is_our_output(self) -> bool:
        # With semicolons, a spreadsheet has saved it again in its own country's way.
        return self.layout.delimiter in ",\t" and super().is_our_output()

    def chunks(self, request: Request) -> Iterator[Chunk]:
        lines, row = LineCount(), 0
        if self._part:
            span, last, lines.next, row = self._part
            blocks = iter([self.file.block(span, last, lines.next)])
        else:
            blocks = self.file.blocks(self._block_bytes, self.layout.delimiter, lines)
        for block in blocks:
            line = lines.next
            notes = self.file.notes(block)
            data = self._without_header(block.data, lines)
            has_totals = False
            if block.last:
                data, has_totals = self._without_totals(data)
            piece = self._piece(block, line, row)
            frame, starts, lines.next = parse_quickly(
                data, self.layout, lines.next, request
            ) or parse_slowly(data, self.layout, lines.next)
            if has_totals:
                notes.append(totals.note(self.file.name, "line", lines.next))
            frame = _tidy(frame, data, request)
            yield Chunk(frame, Origin(self.file.name, row, starts), block.done, piece, notes)
            row += frame.height

    def _piece(self, block: Block, line: int, row: int) -> Source | None:
        if block.span is None:
            return self if line == 1 else None
        piece = copy(self)
        piece._part, piece._sample = (block.span, block.last, line, row), self._sample[:1]
        return piece

    def _without_header(self, data: bytes, lines: LineCount) -> bytes:
        if lines.next > self._header_lines:
            return data
        left = self._header_lines - lines.next + 1
        breaks = list(islice(_LINE_BREAK.finditer(data), left))
        lines.next += len(breaks)
        return data[breaks[-1].end() :] if len(breaks) == left else b""

    def _without_totals(self, data: bytes) -> tuple[bytes, bool]:
        """The last block without the empty lines at its end, and without its row of totals."""
        data = data.removesuffix(b"\x1a")  # the end-of-file mark of old Windows tools
        end = len(data.rstrip(b" \t\r\n" + self.layout.delimiter.encode()))
        start = max(data.rfind(b"\n", 0, end), data.rfind(b"\r", 0, end)) + 1
        line = data[start:end].decode()
        if self._sample and line.count('"') % 2 == 0 and len(line) < csv.field_size_limit():
            row = next(csv.reader([line], delimiter=self.layout.delimiter), [])
            if totals.is_labelled(row, self._sample[0]) or self._is_sums(row):
                return data[:start], True
        after = _LINE_BREAK.search(data, end)
        return data[: after.end()] if after else data, False

    def _is_sums(self, row: list[str]) -> bool:
        """Only a row that is shaped like one costs a second reading of the file."""
        if self._has_sums is None:
            self._has_sums = False
            named = all(i in self.layout.names for i, cell in enumerate(row) if cell.strip())
            if named and totals.is_bare(row, self._sample[:-1]):
                rest = copy(self)
                rest._has_sums = True
                cells = [row[i] if i < len(row) else "" for i in self.layout.names]
                self._has_sums = totals.adds_up(cells, (c.frame for c in rest.chunks(Request())))
        return self._has_sums


def _first_rows(
    text: str, delimiter: str, spaced: bool, name: str
) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the line on which each ends."""
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=spaced)
    rows: list[list[str]] = []
    ends: list[int] = []
    try:
        for row in islice(reader, limits.SAMPLE_ROWS):
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        raise header.long_cell(f"{name}, line {ends[-1] + 1 if ends else 1}") from None
    return rows, ends


def _tidy(frame: pl.DataFrame, data: bytes, request: Request) -> pl.DataFrame:
    """Trim labels and undo the guard against formulas, if the bytes show any need."""
    guarded = b"'" in data
    padded = b" " in data or b"\t" in data or b"\xa0" in data
    changed = []
    for column in frame.iter_columns():
        if column.dtype == pl.String:
            text = column
            if padded and column.name in request.labels:
                text = text.str.strip_chars().replace("", None)
            if guarded:
                text = restore(text)
            if text is not column:
                changed.append(text)
    return frame.with_columns(changed) if changed else frame
