"""A small file of any tabular format, as rows of text."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from tetens.errors import InputError
from tetens.io import limits, text, workbook
from tetens.io.cells import is_numeric, shorten
from tetens.io.marks import Marks, address
from tetens.io.spaced import split_spaced

if TYPE_CHECKING:
    import polars as pl
    from fastexcel import ExcelSheet

UNCALCULATED = "#UNCALCULATED"
_ARROW_SUFFIXES = (".parquet", ".pq", ".arrow", ".ipc", ".feather")


@dataclass(frozen=True)
class Row:
    number: int  # as an editor or a spreadsheet shows it
    cells: tuple[str, ...]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def start(self) -> int:
        """Its first filled column."""
        return next((k for k, text in enumerate(self.cells) if text), 0)


@dataclass(frozen=True)
class Grid:
    """The rows that hold anything, trimmed."""

    name: str
    rows: tuple[Row, ...]
    delimiter: str = ""
    sheet: str = ""
    first_column: int = 0  # a sheet is loaded without the empty columns at its left
    # If rows and columns have changed places: the file's row of each cell. Rows are its columns.
    turned: tuple[int, ...] = ()

    def line(self, row: Row) -> str:
        if self.turned:
            return f"column {address((0, self.first_column + row.number))[:-1]}"
        return f"row {row.number}"

    def place(self, row: Row, index: int, header: str) -> str:
        if self.turned:
            column = f"column '{shorten(row.cells[0])}'" if row.cells[0] else self.line(row)
            return f"{self.name}, row {self.turned[index]}, {column}"
        return f"{self.name}, row {row.number}, column '{shorten(header)}'"

    def range(self, cells: Iterable[tuple[Row, int]]) -> str:
        """The rectangle around some cells, as a spreadsheet names it."""
        places = {
            (self.turned[index], row.number) if self.turned else (row.number, index)
            for row, index in cells
        }
        rows, columns = zip(*places, strict=True)
        corners = [address((end(rows) - 1, self.first_column + end(columns))) for end in (min, max)]
        whole = (max(rows) - min(rows) + 1) * (max(columns) - min(columns) + 1)
        return f"{len(places):,} cells of " * (len(places) < whole) + ":".join(
            dict.fromkeys(corners)
        )


def read_grid(source: Path | pl.DataFrame, sheet: str | None = None, usual_sheet: str = "") -> Grid:
    """With no `sheet`, the first whose name fits the pattern `usual_sheet` is taken."""
    if isinstance(source, Path) and source.suffix.lower() in workbook.SUFFIXES:
        return _workbook_grid(source, sheet, usual_sheet)
    name = str(source) if isinstance(source, Path) else "the frame"
    refuse_options(name, "it is not a workbook", sheet=sheet)
    if not isinstance(source, Path):
        return _frame_grid(source, name)
    if source.suffix.lower() in _ARROW_SUFFIXES:
        return _frame_grid(_read_frame(source), name)
    return _text_grid(read_text(source), name)


def refuse_options(name: str, reason: str, **options: object) -> None:
    """An option that would have no effect is a sign that the file is not what the user thinks."""
    for option, value in options.items():
        if value is not None:
            raise InputError(f"{name}: `{option}` does not apply, as {reason}; remove it")


def read_text(path: Path) -> str:
    return text.decode(_read_bytes(path), str(path))


def _read_bytes(path: Path) -> bytes:
    data = text.read_head(path, limits.TABLE_BYTES + 1)
    if len(data) > limits.TABLE_BYTES:
        raise InputError(
            f"{path}: larger than the limit of {limits.TABLE_BYTES // limits.MB} MB for a table "
            "or curve; check that it is the right file"
        )
    return data


def _text_grid(content: str, name: str) -> Grid:
    text.check_lines(content, name)
    lines = re.split(r"\r\n?|\n", content.rstrip("\x1a"), maxsplit=limits.TABLE_CELLS)
    _check_cells(len(lines), name)
    if split_spaced(lines[:200]):
        _check_cells(sum(len(line.split()) for line in lines), name)
        return Grid(name, _rows(enumerate(split_spaced(lines) or (), 1), name), " ")
    delimiter = text.detect_delimiter(content)
    _check_cells(content.count(delimiter) + max(map(content.count, "\r\n")), name)
    reader = csv.reader(
        io.StringIO(content, newline=None), delimiter=delimiter, skipinitialspace=True
    )
    try:
        return Grid(name, _rows(((reader.line_num, cells) for cells in reader), name), delimiter)
    except csv.Error:
        raise _long_cell(name, reader.line_num) from None


def _read_frame(path: Path) -> pl.DataFrame:
    import polars as pl

    data = io.BytesIO(_read_bytes(path))
    scan = pl.scan_parquet if path.suffix.lower() in (".parquet", ".pq") else pl.scan_ipc
    try:
        frame = scan(data)
        _check_cells(frame.select(pl.len()).collect().item() * len(frame.collect_schema()), path)
        return frame.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path}: not a {path.suffix} file ({cause}); write it again") from None


def _frame_grid(frame: pl.DataFrame, name: str) -> Grid:
    _check_cells(frame.height * frame.width, name)
    rows = [frame.columns]
    rows += [["" if cell is None else str(cell) for cell in row] for row in frame.iter_rows()]
    return Grid(name, _rows(enumerate(rows), name))


def _workbook_grid(path: Path, sheet: str | None, usual_sheet: str) -> Grid:
    with workbook.open_marked(path, max_bytes=limits.TABLE_WORKBOOK_BYTES) as (book, marks_of):
        names = book.sheet_names

        def load(sheet: str, dtype: Literal["string", "float"]) -> ExcelSheet:
            _check_reach(marks_of(sheet), f"{path}, sheet {sheet}")
            loaded = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype)
            _check_cells(loaded.height * loaded.width, f"{path}, sheet {sheet}")
            return loaded

        if sheet is None:
            sheet = next((x for x in names if re.fullmatch(usual_sheet, x)), None)
        if sheet is None:
            used = [x for x in names if len(names) == 1 or _has_rates(load(x, "string"))]
            if len(used) > 1:
                raise InputError(
                    f"{path}: the workbook has numbers on several sheets ({', '.join(used)}); "
                    f'choose one, as in sheet = "{used[0]}"'
                )
            sheet = (used or names)[0]
        sheet = workbook.find_sheet(path, names, sheet)
        # Read as text a number is rounded to nine places, so its digits come from a second reading.
        rows, first = _sheet_rows(load(sheet, "string"), load(sheet, "float"), marks_of(sheet))
    name = f"{path}, sheet {sheet}"
    grid = Grid(name, _rows(sorted(rows.items()), name), sheet=sheet, first_column=first)
    # Text that was pasted into a sheet has each line in one cell.
    if all(len(row.cells) == 1 for row in grid.rows[1:]) and (
        split := split_spaced([" ".join(row.cells) for row in grid.rows])
    ):
        numbered = zip((row.number for row in grid.rows), split, strict=True)
        return Grid(name, _rows(numbered, name), " ", sheet)
    return grid


def _check_reach(marks: Marks, name: str) -> None:
    if (marks.lowest[0] + 1) * (marks.rightmost[1] - marks.leftmost + 1) > limits.TABLE_CELLS:
        far = " and ".join(dict.fromkeys(map(address, (marks.lowest, marks.rightmost))))
        raise InputError(
            f"{name}: the sheet reaches cell {far}, past the limit of {limits.TABLE_CELLS:,} "
            "cells; clear any stray cell far from the table"
        )


def _has_rates(words: ExcelSheet) -> bool:
    """Whether a row has two numbers, as every table has and a sheet of notes has not."""
    return any(
        sum(is_numeric(_trim(cell)) for cell in row if cell) > 1
        for row in words.to_polars().iter_rows()
    )


def _sheet_rows(
    words: ExcelSheet, numbers: ExcelSheet, marks: Marks
) -> tuple[dict[int, list[str]], int]:
    """The filled rows by their numbers, and the sheet's column in which they start."""
    pairs = zip(words.to_polars().iter_rows(), numbers.to_polars().iter_rows(), strict=True)
    rows = {
        number: [_spelt(*cell) for cell in zip(texts, values, strict=True)]
        for number, (texts, values) in enumerate(pairs, 1)
        if any(texts)
    }
    first = marks.leftmost
    if words.width:
        first = getattr(words.selected_columns[0], "absolute_index", first)
    for (at, column), cell in (
        marks.errors | dict.fromkeys(marks.uncalculated, UNCALCULATED)
    ).items():
        if column >= first:
            row = rows.setdefault(at + 1, [])
            row += [""] * (column - first + 1 - len(row))
            # An error counts as empty, though .ods may save it as 0.
            row[column - first] = cell if cell == UNCALCULATED else ""
    return rows, first


def _spelt(word: str | None, number: float | None) -> str:
    if number is not None and word and word.lstrip("-").replace(".", "", 1).isdigit():
        return repr(number).removesuffix(".0")
    return (word or "").removesuffix(" 00:00:00")


def _rows(numbered: Iterable[tuple[int, Sequence[str]]], name: str) -> tuple[Row, ...]:
    rows = []
    for number, raw in numbered:
        if max(map(len, raw), default=0) > limits.CELL_CHARACTERS:
            raise _long_cell(name, number)
        cells = [_trim(cell) for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(number, tuple(cells)))
    if not rows:
        raise InputError(f"{name}: there is nothing in it; check that it is the right file")
    return tuple(rows)


def _trim(cell: str) -> str:
    if not cell.isascii():
        # Pasted text brings no-break and zero-width spaces, subscripts and the true minus sign.
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
        cell = "".join(letter for letter in cell if unicodedata.category(letter) != "Cf")
    return cell.strip().strip("\x1a")


def _check_cells(count: int, name: object) -> None:
    if count > limits.TABLE_CELLS:
        raise InputError(
            f"{name}: more than the limit of {limits.TABLE_CELLS:,} cells for a table or curve; "
            "check that it is the right file"
        )


def _long_cell(name: str, number: int) -> InputError:
    return InputError(
        f"{name}, row {number}: a cell is longer than the limit of {limits.CELL_CHARACTERS:,} "
        "characters; look for a quotation mark that is never closed"
    )
