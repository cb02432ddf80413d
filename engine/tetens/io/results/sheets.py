"""Excel workbooks, written a row at a time in constant memory."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl

from tetens.errors import InputError
from tetens.io.results.sheet_cells import Cell, Cells, cells_of

MOST_ROWS = 1_048_575  # below the header
MOST_COLUMNS = 16_384
MOST_CHARACTERS = 32_767
# A workbook with these sheets is a run's results, and can be read without naming a sheet.
SUMMARY, POLICIES, RECORD = "Summary", "Policies", "Run record"

_CELLS_AT_ONCE = 100_000  # as Python objects
_WIDEST = 70
_HEADER = {"bold": True, "font_color": "#FFFFFF", "bg_color": "#1F3A5F", "quote_prefix": True}
_TOTAL = {"bold": True, "top": 1}


def is_workbook(path: str | Path) -> bool:
    return Path(path).name.lower().endswith(".xlsx")


def check_size(what: str, rows: int, columns: int = 0) -> None:
    for count, most, unit in ((rows, MOST_ROWS, "rows"), (columns, MOST_COLUMNS, "columns")):
        if count > most:
            raise InputError(
                f"{what} has more than the {most:,} {unit} that an Excel sheet holds (at least "
                f"{count:,}); write .parquet or .csv instead"
            )


class Workbook:
    """Rows wait in a hidden folder beside the file, since the system's own may be in memory."""

    def __init__(self, path: Path) -> None:
        import xlsxwriter

        self._folder = tempfile.TemporaryDirectory(
            prefix=".tetens-", dir=path.parent, ignore_cleanup_errors=True
        )
        options = {"constant_memory": True, "tmpdir": self._folder.name, "use_zip64": True}
        self._book = xlsxwriter.Workbook(str(path), options)
        self._styles: dict[tuple[tuple[str, object], ...], Any] = {}

    def sheet(self, name: str, formats: Mapping[str, str] | None = None) -> Sheet:
        """A new last sheet. `formats` are Excel's number formats, by column."""
        return Sheet(self, self._book.add_worksheet(name), formats or {})

    def style(self, **properties: object) -> Any:
        key = tuple(properties.items())
        if key not in self._styles:
            self._styles[key] = self._book.add_format(properties)
        return self._styles[key]

    def save(self) -> None:
        from xlsxwriter.exceptions import FileCreateError

        try:
            self._book.close()
        except FileCreateError as error:
            raise error.args[0] from None  # the OSError that it wraps
        finally:
            self.discard()

    def discard(self) -> None:
        for sheet in self._book.worksheets():
            # Closing writes what is left, which a full disk refuses and nobody needs.
            for file in filter(None, (sheet.row_data_fh, sheet.fh)):
                with suppress(OSError):
                    file.close()
        self._folder.cleanup()


class Sheet:
    """A table with its header in the first row."""

    def __init__(self, workbook: Workbook, sheet: Any, formats: Mapping[str, str]) -> None:
        self._workbook, self._sheet, self._formats = workbook, sheet, formats
        self._rows = 0
        self._widths: list[int] = []

    def write(self, frame: pl.DataFrame, *, total: bool = False) -> None:
        """Add rows. A `total` is set in bold, and left out of the header's filters."""
        check_size(f"the sheet '{self._sheet.name}'", self._rows + frame.height, frame.width)
        if not frame.width:
            return
        if not self._widths:
            self._start(frame)
        for piece in frame.iter_slices(max(_CELLS_AT_ONCE // frame.width, 1)):
            self._add(piece, _TOTAL if total else {})
        if not total:
            self._sheet.autofilter(0, 0, self._rows, frame.width - 1)
        for index, width in enumerate(self._widths):
            self._sheet.set_column(index, index, min(width + 2, _WIDEST))

    def _start(self, frame: pl.DataFrame) -> None:
        for index, (name, dtype) in enumerate(frame.schema.items()):
            _check_length(name, f"the header of column {index + 1}")
            style = self._workbook.style(**_HEADER)
            # A number's header stands over its digits, clear of the filter's button.
            if dtype.is_numeric():
                style = self._workbook.style(**_HEADER, align="right", indent=2)
            self._sheet.write_string(0, index, name, style)
            self._widths.append(len(name) + 3)
        self._sheet.freeze_panes(1, 0)
        self._sheet.repeat_rows(0)
        self._sheet.set_landscape()
        self._sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})

    def _add(self, frame: pl.DataFrame, look: Mapping[str, object]) -> None:
        sheet, style = self._sheet, self._workbook.style
        # The prefix keeps a cell as text even after it has been edited.
        text = style(**look, quote_prefix=True)
        columns, numbers = [], []
        for index, column in enumerate(frame):
            cells = cells_of(column)
            if column.dtype.is_numeric() and column.name in self._formats:
                cells = Cells(cells.values, self._formats[column.name])
            self._widths[index] = max(self._widths[index], self._width(column, cells))
            columns.append(cells.values)
            numbers.append(style(**look, num_format=cells.number_format))
        row: tuple[Cell, ...]
        for at, row in enumerate(zip(*columns, strict=True), self._rows + 1):
            # Each type has its own call, as the general one looks for formulas and links in text.
            for index, value in enumerate(row):
                if isinstance(value, float):
                    sheet.write_number(at, index, value, numbers[index])
                elif isinstance(value, str):
                    sheet.write_string(at, index, value, text)
                elif value is not None:
                    sheet.write_boolean(at, index, value, numbers[index])
                elif look:
                    sheet.write_blank(at, index, None, text)
        self._rows += frame.height

    def _width(self, column: pl.Series, cells: Cells) -> int:
        """Enough characters for every cell, so that no number shows as ####."""
        width, largest = 0, 0.0
        for row, value in enumerate(cells.values, self._rows + 1):
            if isinstance(value, float):
                largest = max(largest, abs(value))
            elif isinstance(value, str):
                width = max(width, len(value))
                if 2 * len(value) > MOST_CHARACTERS:
                    _check_length(value, f"row {row} of column '{column.name[:60]}'")
        if column.dtype.is_temporal():
            return max(width, len(cells.number_format))
        if not largest:
            return width
        decimals = len(cells.number_format.partition(".")[2])
        return max(width, len(f"-{largest:,.{decimals}f}"), 10 * column.dtype.is_float())


class SheetWriter:
    """A workbook of one sheet."""

    def __init__(self, path: Path) -> None:
        self._workbook = Workbook(path)
        self.write = self._workbook.sheet("Table").write
        self.discard = self._workbook.discard

    def close(self, metadata: Mapping[str, str]) -> None:
        self._workbook.save()


def _check_length(text: str, place: str) -> None:
    # Excel counts in UTF-16, where some characters take two places.
    if (length := len(text.encode("utf-16-le")) // 2) > MOST_CHARACTERS:
        raise InputError(
            f"{place} has {length:,} characters, and a cell in Excel holds {MOST_CHARACTERS:,}; "
            "shorten it, drop the column, or write .parquet or .csv"
        )
