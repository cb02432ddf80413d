"""A small file of any tabular format, as rows of text."""

from __future__ import annotations

import csv
import io
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from tetens.errors import InputError
from tetens.io import limits, text, workbook
from tetens.io.cells import is_numeric

if TYPE_CHECKING:
    import polars as pl
    from fastexcel import ExcelReader

_ARROW_SUFFIXES = (".parquet", ".pq", ".arrow", ".ipc", ".feather")


@dataclass(frozen=True)
class Row:
    number: int  # as an editor or a spreadsheet shows it
    cells: tuple[str, ...]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True)
class Grid:
    """The rows that hold anything, trimmed."""

    name: str
    rows: tuple[Row, ...]
    delimiter: str = ""
    sheet: str = ""


def read_grid(source: Path | pl.DataFrame, sheet: str | None = None, usual_sheet: str = "") -> Grid:
    """`usual_sheet` is taken, if the workbook has it, when no `sheet` is given."""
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
    with workbook.open_workbook(
        path, max_bytes=limits.TABLE_WORKBOOK_BYTES, max_cells=limits.TABLE_SHEET_CELLS
    ) as book:
        names = book.sheet_names
        if sheet is None and usual_sheet not in names:
            used = [name for name in names if _has_rates(book, name)]
            if len(used) > 1:
                raise InputError(
                    f"{path}: the workbook has numbers on several sheets ({', '.join(used)}); "
                    f'choose one, as in sheet = "{used[0]}"'
                )
            sheet = (used or names)[0]
        sheet = workbook.find_sheet(path, names, usual_sheet if sheet is None else sheet)
        name = f"{path}, sheet {sheet}"
        return Grid(name, _rows(enumerate(_sheet_cells(book, sheet, name), 1), name), sheet=sheet)


def _has_rates(book: ExcelReader, sheet: str) -> bool:
    """Whether a row has two numbers, as every table has and a sheet of notes has not."""
    words = book.load_sheet(sheet, header_row=None, dtypes="string")
    return any(
        sum(is_numeric(_trim(cell or "")) for cell in row) > 1
        for row in words.to_polars().iter_rows()
    )


def _sheet_cells(book: ExcelReader, sheet: str, name: str) -> list[list[str]]:
    words = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="string")
    _check_cells(words.height * words.width, name)
    # Read as text a number is rounded to nine places, so its digits come from a second reading.
    numbers = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="float")
    return [
        [
            repr(number).removesuffix(".0")
            if number is not None and word and word.lstrip("-").replace(".", "", 1).isdigit()
            else word or ""
            for word, number in zip(word_row, number_row, strict=True)
        ]
        for word_row, number_row in zip(
            words.to_polars().iter_rows(), numbers.to_polars().iter_rows(), strict=True
        )
    ]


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
