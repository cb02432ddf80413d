"""A block of delimited text as rows. Polars reads an even block; Python's csv reads any other."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import polars as pl

from tetens.errors import InputError
from tetens.io import limits
from tetens.io.books.readers.blocks import count
from tetens.io.books.readers.header import long_cell
from tetens.io.books.source import Request
from tetens.io.cells import shorten

# The rows, the line of each (or of the first of an unbroken run), and the line after the last.
Parsed = tuple[pl.DataFrame, int | pl.Series, int]
_ROWS_IN_PYTHON = 20_000


@dataclass(frozen=True)
class Layout:
    file: str
    delimiter: str
    names: dict[int, str]  # by position; any other position must be empty
    usual_cells: int
    most_cells: int
    spaced: bool  # whether a space comes between the delimiter and a quotation mark


def parse_quickly(data: bytes, layout: Layout, line: int, request: Request) -> Parsed | None:
    """The rows, or None if anything about them needs a closer look."""
    if not data or layout.spaced or layout.usual_cells <= max(layout.names):
        return None
    quoted = b'"' in data
    frame = None
    if request.numbers and (request.point or b"." not in data):
        frame = _read(data, layout, quoted, set(request.numbers))
    if frame is None and (frame := _read(data, layout, quoted, set())) is None:
        return None
    texts = [column for column in frame.iter_columns() if column.dtype == pl.String]
    longest = [cast(int, column.str.len_bytes().max() or 0) for column in texts]
    if max(longest, default=0) > limits.CELL_CHARACTERS or sum(longest) > limits.LINE_CHARACTERS:
        return None

    # Polars refuses a long row but pads a short one, so every delimiter must be accounted for.
    breaks = count(data, "\n") + (not data.endswith(b"\n"))
    if b"\r" in data and count(data, "\r") not in (breaks, breaks - (not data.endswith(b"\n"))):
        return None
    starts: int | pl.Series = line
    if breaks != frame.height:
        heights = sum((_within(text, "\n") for text in texts), pl.repeat(1, len(frame), eager=True))
        if heights.sum() != breaks:
            return None
        starts = heights.cum_sum() - heights + line
    spare = count(data, layout.delimiter) - frame.height * (layout.usual_cells - 1)
    if quoted:
        spare -= sum(int(_within(text, layout.delimiter).sum()) for text in texts)
        frame = frame.with_columns(text.replace("", None) for text in texts)
    empty = _empty_rows(frame)
    # An empty line has no delimiters at all.
    if spare and (breaks != len(frame) or -spare != _empty_lines(data) * (layout.usual_cells - 1)):
        return None
    if empty is not None:
        if isinstance(starts, int):
            starts = pl.int_range(line, line + frame.height, eager=True)
        frame, starts = frame.filter(~empty), starts.filter(~empty)
    unnamed = [str(index) for index in range(frame.width) if index not in layout.names]
    if any(frame[name].null_count() < frame.height for name in unnamed):
        return None
    frame = frame.drop(unnamed) if unnamed else frame
    frame.columns = list(layout.names.values())
    return frame, starts, line + breaks


def _read(data: bytes, layout: Layout, quoted: bool, numbers: set[str]) -> pl.DataFrame | None:
    schema = {
        str(index): pl.Float64 if layout.names.get(index) in numbers else pl.String
        for index in range(layout.usual_cells)
    }
    try:
        return pl.read_csv(
            data,
            has_header=False,
            separator=layout.delimiter,
            quote_char='"' if quoted else None,
            schema=schema,
            truncate_ragged_lines=False,
        )
    except pl.exceptions.PolarsError:
        return None


def _within(text: pl.Series, character: str) -> pl.Series:
    return text.str.count_matches(character, literal=True).fill_null(0).cast(pl.Int64)


def _empty_lines(data: bytes) -> int:
    import numpy as np

    view = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(view == ord("\n"))
    lengths = np.diff(ends, prepend=-1) - 1
    return int(np.count_nonzero((lengths == 0) | ((lengths == 1) & (view[ends - 1] == ord("\r")))))


def _empty_rows(frame: pl.DataFrame) -> pl.Series | None:
    empty = None
    for column in sorted(frame.iter_columns(), key=lambda column: column.dtype == pl.String):
        blank = column.is_null()
        if column.dtype == pl.String:
            blank |= column.str.strip_chars() == ""
        empty = blank if empty is None else empty & blank
        if not empty.any():
            return None
    return empty


def parse_slowly(data: bytes, layout: Layout, line: int) -> Parsed:
    """The rows as text, or an error that names the first line that does not fit."""
    written: list[str] = []  # the lines of the row in hand

    def lines() -> Iterator[str]:
        for text in io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline=""):
            written.append(text)
            yield text

    reader = csv.reader(lines(), delimiter=layout.delimiter, skipinitialspace=layout.spaced)
    schema = dict.fromkeys(layout.names.values(), pl.String)
    frames, starts, start = [], [], line
    rows: list[list[str | None]] = []
    try:
        for row in reader:
            if len(written) > 1 or '"' in written[0]:
                _check_quotes("".join(written), layout, start)
            written.clear()
            if text := "".join(row).strip():
                _check(row, text, layout, start)
                rows.append([row[index] or None for index in layout.names])
                starts.append(start)
            if len(rows) == _ROWS_IN_PYTHON:
                frames.append(pl.DataFrame(rows, schema, orient="row"))
                rows = []
            start = line + reader.line_num
    except csv.Error:
        raise long_cell(f"{layout.file}, line {start}") from None
    frames.append(pl.DataFrame(rows, schema, orient="row"))
    return pl.concat(frames, rechunk=True), pl.Series(starts, dtype=pl.Int64), start


def _check_quotes(text: str, layout: Layout, line: int) -> None:
    """An unclosed quotation mark would take the rows after it into one cell."""
    gap = re.escape(layout.delimiter)
    lead = " *" if layout.spaced else ""
    cell = rf'(?:{lead}"(?:[^"]++|"")*+" *|(?!{lead}")[^{gap}\r\n]*+)'
    if not re.fullmatch(rf"{cell}(?:{gap}{cell})*+[\r\n]*", text):
        raise InputError(
            f"{layout.file}, line {line}: '{shorten(text)}' has a quotation mark that does not "
            "close at the end of its cell; close it, and double any mark within the cell"
        )


def _check(row: list[str], text: str, layout: Layout, line: int) -> None:
    if len(row) == len(layout.names) == layout.most_cells and len(text) <= limits.CELL_CHARACTERS:
        return
    place = f"{layout.file}, line {line}"
    if max(map(len, row)) > limits.CELL_CHARACTERS:
        raise long_cell(place)
    if len(text) > limits.LINE_CHARACTERS:
        raise InputError(
            f"{place}: longer than the limit of {limits.LINE_CHARACTERS:,} characters; shorten it"
        )
    needed = max(layout.names) + 1
    if len(row) < needed:
        problem = f"has {len(row)} of the header's {needed} cells"
        remedy = "complete or remove the line, and check that the file is not cut short"
    elif len(row) > layout.most_cells or any(cell.strip() for cell in row[needed:]):
        problem = f"has {len(row)} cells, and the header has {needed}"
        remedy = f"put quotation marks around a cell that holds {layout.delimiter!r}"
    elif any(cell.strip() for index, cell in enumerate(row) if index not in layout.names):
        problem, remedy = "has a value in a column with no header", "give the column a name"
    else:
        return
    raise InputError(f"{place}: '{shorten(layout.delimiter.join(row))}' {problem}; {remedy}")
