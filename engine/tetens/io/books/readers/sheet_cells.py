"""A sheet's cells as it shows them: errors are spelt out, and a merged cell fills its range."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import polars as pl

from tetens.io.books.readers.frames import from_arrow
from tetens.io.marks import Marks

if TYPE_CHECKING:
    from fastexcel import ExcelReader, ExcelSheet

_ERRORS = {
    "Div0": "#DIV/0!",
    "NA": "#N/A",
    "Name": "#NAME?",
    "Null": "#NULL!",
    "Num": "#NUM!",
    "Ref": "#REF!",
}


def load(workbook: ExcelReader, sheet: str, dtype: Any) -> ExcelSheet:
    # skip_rows=0 keeps the empty rows at the top, so that a row's position is its number.
    return workbook.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype)


def load_text(workbook: ExcelReader, sheet: str, marks: Marks) -> pl.DataFrame:
    """Every cell as text. The first column is the leftmost that holds a value."""
    loaded = load(workbook, sheet, "string")
    if not loaded.width:
        return pl.DataFrame()
    # Whether empty text counts as a value is for fastexcel to say, which its later versions do.
    marks.leftmost = getattr(loaded.selected_columns[0], "absolute_index", marks.leftmost)
    cells, failures = loaded.to_arrow_with_errors()
    text = from_arrow(cells, sheet)
    changes: dict[int, dict[int, str]] = defaultdict(dict)
    for failure in failures.errors if failures else ():
        row, column = failure.offset_position
        name = failure.detail.rpartition("(")[2].partition(")")[0]
        changes[column][row] = _ERRORS.get(name, "#VALUE!")
    formulas = {place: f"={formula}" for place, formula in marks.uncalculated.items()}
    for (row, column), cell in (marks.errors | formulas).items():
        if 0 <= column - marks.leftmost < text.width:
            changes[column - marks.leftmost][row] = cell
    # A formula with no value does not count towards the rows that are loaded.
    text = padded(text, 1 + max((max(rows) for rows in changes.values()), default=0))
    return text.with_columns(
        text.to_series(column).scatter(list(rows), list(rows.values()))
        for column, rows in changes.items()
    )


def padded(frame: pl.DataFrame, height: int) -> pl.DataFrame:
    if frame.height >= height:
        return frame
    return pl.concat([frame, frame.clear(height - frame.height)], rechunk=True)


class Merges:
    """The empty cells, in these rows and columns, that lie under a merged cell."""

    def __init__(self, marks: Marks, text: pl.DataFrame, rows: range, columns: Collection[int]):
        self.firsts: list[tuple[int, int]] = []  # of the merged cells that fill anything
        self._moves: dict[tuple[int, int], dict[int, int]] = defaultdict(dict)
        cells = text.get_columns()
        for (top, left), (bottom, right) in marks.merged:
            origin, end = left - marks.leftmost, min(right - marks.leftmost + 1, text.width)
            if top not in rows or origin not in columns or not cells[origin][top]:
                continue
            under = [
                (row, column)
                for column in range(origin, end)
                if column in columns
                for row in range(top, min(bottom + 1, rows.stop))
                if not cells[column][row]
            ]
            for row, column in under:
                self._moves[column, origin][row] = top
            self.firsts += [(top, left)] * bool(under)

    def fill(self, frame: pl.DataFrame) -> pl.DataFrame:
        columns = frame.get_columns()
        for (column, origin), rows in self._moves.items():
            values = frame.to_series(origin).gather(list(rows.values()))
            columns[column] = columns[column].clone().scatter(list(rows), values)
        return pl.DataFrame(columns)
