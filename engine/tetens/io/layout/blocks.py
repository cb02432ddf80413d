"""A column of ages or maturities, with the rows that it labels."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from tetens.errors import InputError
from tetens.io.cells import Cell, is_numeric, shorten
from tetens.io.grid import Grid, Row
from tetens.io.layout import where
from tetens.io.layout.choice import Test
from tetens.io.layout.labels import Axis, calendar_year, plain

_LABELS = re.compile(r"(calendar|birth)?year(ofbirth)?|cohort|(time)?period|date|sex|gender")
_DURATIONS = re.compile(r"dur(ation)?s?|(policy|pol|select)(year|yr|period)|t")


@dataclass(frozen=True, eq=False)
class Block:
    """A sheet can hold several, side by side or one under another."""

    grid: Grid
    axis: Axis
    key: int  # the column of ages or maturities
    key_header: str
    span: range  # the columns that it labels
    headers: Mapping[int, str]  # of the whole row
    body: Sequence[Row]
    title: str  # all that is written above the header
    tests: Mapping[int, Test] = field(default_factory=dict)

    @cached_property
    def chosen(self) -> list[Row]:
        """The rows that fit `where`, without the footnotes."""
        body = [row for row in self.body if any(self._own(row)) and row.cells[0][:2] != "# "]
        while len(body) > 1 and self._is_note(body[-1], body[-2]):
            body.pop()
        for index in self.tests:
            self._check_labelled(body, index)
        return where.chosen_rows(self.grid.name, body, self.tests)

    @cached_property
    def rows(self) -> dict[int, Row]:
        """By age or maturity, in rising order."""
        rows: dict[int, Row] = {}
        for row in self.chosen:
            cell = Cell(row.cell(self.key), self.grid.place(row, self.key, self.key_header))
            if (key := self._key(row)) is None:
                raise cell.error(f"is not {self.axis.needs}; {_cure(cell.text)}")
            if key in rows:
                first = self.grid.line(rows[key])
                raise cell.error(f"repeats the {self.axis.noun} of {first}; {self._unrepeat()}")
            check_width(self.grid, row, max(self.headers) + 1)
            rows[key] = row
        return dict(sorted(rows.items()))

    def is_label(self, index: int) -> bool:
        """Whether a column describes its rows, as a year or a sex does, and so holds no rates."""
        texts = [text for row in self.chosen[:200] if not Cell(text := row.cell(index), "").empty]
        if not texts or index in self.tests:
            return index in self.tests
        if (
            _LABELS.fullmatch(plain(self.headers.get(index, "")))
            and (len(set(texts)) <= 3 or all(calendar_year(text[:4]) for text in texts))
            and not any(re.fullmatch(r"0?[.,]\d+", text) for text in texts)
        ):
            return True
        return all(not is_numeric(text) or where.readings(text) for text in texts)

    def _own(self, row: Row) -> tuple[str, ...]:
        return row.cells[self.span.start : self.span.stop]

    def _key(self, row: Row) -> int | None:
        return self.axis.key(row.cell(self.key), self.key_header)

    def _is_note(self, row: Row, before: Row) -> bool:
        numbers = [text for text in self._own(row) if is_numeric(text)]
        if (key := self._key(row)) is None:
            return not numbers
        # A footnote may have its number in a cell of its own.
        worded = any(len(text.split()) > 2 for text in self._own(row))
        last = self._key(before)
        return worded and len(numbers) == 1 and (last is None or key < 10)

    def _check_labelled(self, body: Sequence[Row], index: int) -> None:
        """A label given once for many rows, as in merged cells, would choose the first alone."""
        labelled = [k for k, row in enumerate(body) if row.cell(index)]
        if 0 < 2 * len(labelled) <= len(body) and not any(
            k + 1 < len(body) and body[k + 1].cell(index) for k in labelled
        ):
            row = next(row for row in body if not row.cell(index))
            place = self.grid.place(row, index, self.headers[index])
            raise InputError(f"{place}: the cell has no label; repeat each label in all its rows")

    def _unrepeat(self) -> str:
        """The cure for a repeat: a `where`, if the file's labels tell its tables apart."""
        noun, rows = self.axis.noun, self.chosen
        if any(_DURATIONS.fullmatch(plain(x)) for k, x in self.headers.items() if k != self.key):
            return f"keep one row for each {noun}, and give each duration a column of its own"
        labels, last = {}, rows[-1]
        for index, header in self.headers.items():
            if index == self.key or not header or len({self._key(x) for x in rows}) == len(rows):
                continue
            alike = [row for row in rows if row.cell(index) == last.cell(index)]
            if 1 < len(alike) < len(rows) and (index < self.key or self.is_label(index)):
                labels[header], rows = last.cell(index), alike
        if labels and len({self._key(row) for row in rows}) == len(rows):
            given = "add to `where`" if self.tests else "choose one set of rows"
            return f"{given}, as in {where.example(labels)}"
        return f"keep one row for each {noun}, and put other sets of rates in columns of their own"


def check_width(grid: Grid, row: Row, width: int) -> None:
    """In text, a cell too few or too many moves the others under the wrong headers."""
    place = f"{grid.name}, {grid.line(row)}"
    if grid.delimiter == " " and len(row.cells) != width:
        raise InputError(
            f"{place}: there are {len(row.cells)} values under {width} headers; give one for "
            "each, with '.' for none and no spaces within a value"
        )
    if grid.delimiter and len(row.cells) > width:
        raise InputError(
            f"{place}: '{shorten(row.cells[-1])}' is beyond the last header; head its column, "
            "or put quotation marks around numbers that hold a comma"
        )


def _cure(label: str) -> str:
    if where.readings(label) or re.fullmatch(r"\d\d?-[A-Za-z]{3}|[A-Za-z]{3}-\d\d", label):
        return "a spreadsheet may have made a date of a label such as 1-2, so type it again"
    return "correct it, or remove it if it labels no rates"
