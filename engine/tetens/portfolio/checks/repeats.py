"""Counting the rows that repeat an earlier one, `policy_id` included, in bounded memory."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from tetens.arrays import Flags, Hashes
from tetens.io.books import Batch
from tetens.portfolio.checks.warnings import rows_text

# Rows are remembered for later batches up to the first count, and then a few from each batch.
REMEMBERED, _OF_EACH = 1_000_000, 64


@dataclass
class Repeats:
    rows: int = 0
    example: str = ""  # a policy_id, if a repeat was found within one batch
    marks: Hashes = field(default_factory=lambda: np.empty(0, np.uint64))  # sorted
    is_whole: bool = True  # no row has been forgotten

    def add(self, other: "Repeats") -> None:
        marks = np.sort(np.concatenate([self.marks, other.marks])) if len(other.marks) else None
        if marks is not None:
            fresh = np.append(True, marks[1:] != marks[:-1])
            self.rows, self.marks = self.rows + int(np.count_nonzero(~fresh)), marks[fresh]
        self.rows += other.rows
        self.example, self.is_whole = self.example or other.example, self.is_whole & other.is_whole

    def warnings(self) -> list[str]:
        if not self.rows:
            return []
        example = f" (such as {self.example!r})" * bool(self.example)
        return [
            f"{'' if self.is_whole else 'at least '}{rows_text(self.rows)} with the policy_id"
            f"{example} and all else of an earlier row, and so valued again; if the extract "
            "repeats them, remove the copies"
        ]


def find_repeats(batch: Batch, header: str, counted: Flags | None) -> Repeats:
    """Among the rows that are `counted`, or all. A row with no policy_id repeats none."""
    frame, found = batch.frame if counted is None else batch.frame.filter(counted), Repeats()
    if frame[header].null_count():
        frame = frame.drop_nulls(header)
    labels = _comparable(frame[header])
    if len(labels) > 1 and not (labels[1:] > labels[:-1]).all():
        marks = labels.hash().to_numpy()
        # Of a very long batch, only a share of the labels is looked at.
        found.is_whole = len(marks) <= REMEMBERED
        ordered = np.sort(
            marks if found.is_whole else marks[marks < 2**64 // len(marks) * REMEMBERED]
        )
        if len(shared := ordered[1:][ordered[1:] == ordered[:-1]]):
            alike = _named(
                frame.filter(pl.Series(marks).is_in(pl.Series(shared).implode())), header
            )
            copies = alike[header].filter(~_marks(alike).is_first_distinct())
            found.rows, found.example = len(copies), str(copies[0])[:60] if len(copies) else ""
    if batch.first_row or batch.progress != 1:  # else it is the whole book
        kept = max(REMEMBERED - batch.first_row, _OF_EACH)
        marks = np.sort(_marks(_named(frame.head(kept), header)).to_numpy())
        found.marks = np.delete(marks, np.flatnonzero(marks[1:] == marks[:-1]))
        found.is_whole &= frame.height <= kept
    return found


def _named(frame: pl.DataFrame, header: str) -> pl.DataFrame:
    labels = _comparable(frame[header])
    return frame.filter(labels != "") if labels.dtype == pl.String else frame


def _marks(frame: pl.DataFrame) -> pl.Series:
    plain = (
        column for column in frame if not (column.dtype.is_object() or column.dtype == pl.Null)
    )
    return pl.DataFrame([_comparable(column) for column in plain]).hash_rows()


def _comparable(column: pl.Series) -> pl.Series:
    """A category's number is its own batch's, and its text is the book's."""
    is_coded = column.dtype in (pl.Categorical, pl.Enum, pl.Null)
    return column.cast(pl.String) if is_coded else column
