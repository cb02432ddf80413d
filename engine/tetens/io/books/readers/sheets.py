"""A sheet of a workbook as a source. Its cells are typed one by one, and it is held whole."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from tetens.errors import InputError
from tetens.io.books import dates, limits
from tetens.io.books.batch import Origin
from tetens.io.books.options import cure
from tetens.io.books.readers import header, totals, units
from tetens.io.books.readers.sheet_cells import Merges, load, load_text, padded
from tetens.io.books.source import Chunk, Request, Source
from tetens.io.cells import shorten
from tetens.io.marks import Marks, address
from tetens.io.results.sheets import POLICIES, RECORD, SUMMARY
from tetens.io.workbook import find_sheet, open_marked

if TYPE_CHECKING:
    from fastexcel import ExcelReader

_UNIT = "sheet row"


class Sheet(Source):
    def __init__(self, path: Path, sheet: str | None, is_known: Callable[[str], bool]) -> None:
        self.name = str(path)
        with open_marked(path) as (workbook, marks_of):
            sheet, text = _choose(workbook, marks_of, path, sheet, is_known)
            marks, place = marks_of(sheet), f"{path}, sheet '{sheet}'"
            several = len(workbook.sheet_names) > 1
            self.notes = [f"{path}: read from the sheet '{sheet}'"] if several else []
            headings, at = self._header(text, marks, is_known, place)
            kept, unit_row = self._policies(text, marks, at)
            body = text[kept]
            used = {i for i, c in enumerate(body) if (c.str.strip_chars() != "").any()}
            names = header.name_columns(headings, used, f"{path}, {_UNIT} {at + 1}")
            self.refusals = _uncalculated(marks, names, at, kept, place)
            self.notes += [
                f"{path}: column '{name}' has formulas that were never calculated, kept as text"
                for name in self.refusals
            ]
            if unit_row is not None:
                row, sample = _first_rows(text[unit_row])[0], _first_rows(body)
                where = f"{path}, {_UNIT} {unit_row + 1}"
                self.refusals |= units.refusals(row, names, sample, where)
            rows = range(kept[0], kept[-1] + 1) if len(kept) else range(0)
            headed = [i for i in names if headings[i].strip()]
            merges = Merges(marks, text, rows, headed)
            if merges.firsts:
                body = merges.fill(text)[kept]
            typed = _Typed(workbook, sheet, kept, merges, text.height)
            self._frame = pl.DataFrame(
                [typed.column(body.to_series(i), i).alias(name) for i, name in names.items()]
            )
            self._exact = {names[i]: cells for i, cells in typed.exact.items()}
        self.notes += _unseen(self.name, marks, merges, kept)
        self._lines, self._from_1904 = kept + 1, marks.from_1904
        self.schema, self.rows = self._frame.schema, len(kept)

    def _header(
        self, text: pl.DataFrame, marks: Marks, is_known: Callable[[str], bool], place: str
    ) -> tuple[list[str], int]:
        """The header's cells, and its row."""
        top = _first_rows(text)
        # A header of two rows has some cells merged down into the second.
        for (first, left), (last, _) in marks.merged:
            if first < min(last, limits.TITLE_ROWS) and 0 <= left - marks.leftmost < text.width:
                for row in top[first + 1 : last + 1]:
                    index = left - marks.leftmost
                    row[index] = row[index] or top[first][index]
        at = header.find_header(top, is_known, place)
        if titles := [n for n, row in enumerate(top[:at], 1) if "".join(row).strip()]:
            self.notes = [*self.notes, header.title_note(self.name, _UNIT, titles[0], titles[-1])]
        return top[at], at

    def _policies(self, text: pl.DataFrame, marks: Marks, at: int) -> tuple[pl.Series, int | None]:
        """The rows of the policies, and the row of units if there is one."""
        filled = pl.any_horizontal(pl.all().str.strip_chars() != "").fill_null(False)
        kept = text.select(filled).to_series().arg_true()
        kept, unit_row = kept.filter(kept > at), None
        sample = _first_rows(text[kept.head(limits.SAMPLE_ROWS)])
        if len(kept) > 1 and units.is_units(sample[0], sample[1:]):
            unit_row, kept, sample = kept[0], kept[1:], sample[1:]
            self.notes = [*self.notes, units.note(self.name, _UNIT, unit_row + 1)]
        if len(kept) > 1:
            (last,) = _first_rows(text[kept[-1]])
            # Under a merged cell a policy only seems to lack its label.
            merged = any(first[0] < kept[-1] <= end[0] for first, end in marks.merged)
            bare = not merged and totals.is_bare(last, sample[:-1])
            if totals.is_labelled(last, sample[0]) or (
                bare and totals.adds_up(last, [text[kept[:-1]]])
            ):
                self.notes = [*self.notes, totals.note(self.name, _UNIT, kept[-1] + 1)]
                kept = kept[:-1]
        return kept, unit_row

    def expects_point(self, numbers: object) -> bool:
        """A number kept as text is written in the habit of its author's country."""
        return False

    def chunks(self, request: Request) -> Iterator[Chunk]:
        changed, notes = [], []
        for column in self._frame.iter_columns():
            if column.name in request.numbers and column.name in self._exact:
                changed.append(
                    _unmarked(self._exact[column.name]).fill_null(column).alias(column.name)
                )
            elif column.name in request.labels and column.dtype == pl.String:
                changed.append(column.str.strip_chars().replace("", None))
            elif column.name in request.dates and self._from_1904 and column.dtype != pl.Date:
                text = column.cast(pl.String)
                if not (days := dates.from_1904(text)).equals(text):
                    changed.append(days)
                    notes.append(
                        f"{self.name}, column '{column.name}': day numbers counted from 1904, "
                        "as the workbook counts them"
                    )
        origin = Origin(self.name, 0, self._lines, _UNIT)
        yield Chunk(self._frame.with_columns(changed), origin, 1.0, self, notes)


def _uncalculated(
    marks: Marks, names: dict[int, str], at: int, kept: pl.Series, place: str
) -> dict[str, str]:
    """For each column with a formula that has no value, why it cannot be used."""
    found: dict[str, str] = {}
    rows = {at, *kept} if marks.uncalculated else ()
    for (row, column), formula in marks.uncalculated.items():
        name = names.get(column - marks.leftmost)
        if row in rows and name and name not in found:
            found[name] = (
                f"{place}, cell {address((row, column))}: its formula has no value, as "
                f"'={shorten(formula)}' in column '{name}' was never calculated; "
                "open the workbook in Excel and save it again"
            )
            if row == at:
                raise InputError(found[name])
    return found


def _unseen(name: str, marks: Marks, merges: Merges, kept: pl.Series) -> Iterator[str]:
    """Notes on what is read, though the sheet does not show it in each row."""
    hidden = kept.filter(kept.is_in(marks.hidden))
    if len(hidden):
        rows = f"{len(hidden):,} hidden or filtered {'row is' if len(hidden) == 1 else 'rows are'}"
        yield f"{name}: {rows} read like the rest, starting at {_UNIT} {hidden[0] + 1}"
    if merges.firsts:
        first = address(min(merges.firsts))
        yield f"{name}: each merged cell, such as {first}, is read in every cell that it covers"


class _Typed:
    """The kept rows again by type, since text has only nine decimals. Each type costs a pass."""

    def __init__(
        self, workbook: ExcelReader, sheet: str, kept: pl.Series, merges: Merges, height: int
    ) -> None:
        self._merges, self._height = merges, height
        self._workbook, self._sheet, self._kept = workbook, sheet, kept
        self._frames: dict[str, pl.DataFrame] = {}
        self.exact: dict[int, pl.Series] = {}  # the true numbers of columns that also hold text

    def _as(self, dtype: str, index: int) -> pl.Series:
        if dtype not in self._frames:
            frame = load(self._workbook, self._sheet, dtype).to_polars()
            self._frames[dtype] = self._merges.fill(padded(frame, self._height))[self._kept]
        return self._frames[dtype].to_series(index)

    def column(self, text: pl.Series, index: int) -> pl.Series:
        if text.null_count() == len(text):
            return text
        if text.str.contains(r"^\d{4}-\d\d-\d\d 00:00:00$").all():
            days = text.str.head(10).str.to_date("%Y-%m-%d", strict=False)
            if days.null_count() == text.null_count():
                return days
        # The text of a true number has no leading zero, exponent, or zero after its last digit.
        maybe = text.str.contains(r"^-?(?:0|[1-9][0-9]*)(?:\.[0-9]*[1-9])?$").fill_null(False)
        if not maybe.any():
            return text
        # Only a true number can be read as a boolean.
        true = maybe & self._as("boolean", index).is_not_null()
        if not true.any():
            return text
        values = self._as("float", index).set(~true, None)
        if values.null_count() > text.null_count():
            self.exact[index] = values
            return text
        whole = ((values == values.floor()) & (values.abs() < 2**53)).all()
        return values.cast(pl.Int64) if whole else values


def _unmarked(values: pl.Series) -> pl.Series:
    """Numbers as text with no decimal mark, 125e-2, so they read the same in any notation."""

    def spell(value: float) -> str:
        sign, digits, exponent = Decimal(repr(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"

    return pl.Series([None if v is None else spell(v) for v in values], dtype=pl.String)


def _first_rows(text: pl.DataFrame) -> list[list[str]]:
    return [[cell or "" for cell in row] for row in text.head(limits.SAMPLE_ROWS).rows()]


def _choose(
    workbook: ExcelReader,
    marks_of: Callable[[str], Marks],
    path: Path,
    sheet: str | None,
    is_known: Callable[[str], bool],
) -> tuple[str, pl.DataFrame]:
    """The sheet that is named, or the only one with anything in it, or with our headers."""
    names = workbook.sheet_names
    if sheet is None and {SUMMARY, POLICIES, RECORD} <= set(names):
        sheet = POLICIES  # of an earlier run's results
    if sheet is not None or len(names) == 1:
        sheet = find_sheet(path, names, names[0] if sheet is None else sheet)
        return sheet, load_text(workbook, sheet, marks_of(sheet))
    texts = {name: load_text(workbook, name, marks_of(name)) for name in names}
    filled = [name for name in names if texts[name].height] or names[:1]
    likely = [
        name
        for name in filled
        if any(header.known_headers(row, is_known) > 1 for row in _first_rows(texts[name]))
    ]
    if len(found := likely or filled) == 1:
        return found[0], texts[found[0]]
    raise InputError(
        f"{path}: the policies could be on any of the sheets {', '.join(found)}; "
        + cure("sheet", f'"{found[0]}"')
    )
