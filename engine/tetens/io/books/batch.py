"""A run of rows, and where they came from."""

from dataclasses import dataclass, field

import polars as pl


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a run of rows stands in its own file."""

    file: str = ""  # empty in memory
    row: int = 0  # rows before it
    lines: int | pl.Series | None = None  # each row's line, or the first of an unbroken run
    unit: str = "line"

    def line(self, index: int) -> int | None:
        if isinstance(self.lines, pl.Series):
            return int(self.lines[index])
        return None if self.lines is None else self.lines + index

    def place(self, index: int) -> str:
        index = int(index)
        row = f"row {self.row + index + 1}"
        if self.lines is not None:
            row += f" ({self.unit} {self.line(index)})"
        return f"{self.file}, {row}" if self.file else row


@dataclass
class Batch:
    frame: pl.DataFrame
    first_row: int = 0  # position in the whole book, from 0
    # For a column with cells that could not be converted: their text, and null elsewhere.
    unread: dict[str, pl.Series] = field(default_factory=dict)
    progress: float | None = None  # share of the book read after this batch
    origin: Origin | None = None

    def place(self, index: int) -> str:
        """Where the row at `index` of `frame` is, for a message."""
        return (self.origin or Origin(row=self.first_row)).place(index)
