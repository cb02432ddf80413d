"""A sheet of a workbook as a source. Its cells are typed one by one, and it is held whole."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from tetens.errors import InputError
from tetens.io.books import header, limits
from tetens.io.books.batch import Origin
from tetens.io.books.options import cure
from tetens.io.books.sheet_cells import load, load_text, refuse_uncalculated
from tetens.io.books.source import Chunk, Request, Source
from tetens.io.results.sheets import POLICIES, RECORD, SUMMARY
from tetens.io.workbook import find_sheet, open_workbook

if TYPE_CHECKING:
    from fastexcel import ExcelReader

_UNIT = "sheet row"


class Sheet(Source):
    def __init__(self, path: Path, sheet: str | None, is_known: Callable[[str], bool]) -> None:
        self.name = str(path)
        with open_workbook(path) as workbook:
            sheet, text = _choose(workbook, path, sheet, is_known)
            refuse_uncalculated(path, sheet)
            several = len(workbook.sheet_names) > 1
            self.notes = [f"{path}: read from the sheet '{sheet}'"] if several else []
            top = _first_rows(text)
            at = header.find_header(top, is_known, f"{path}, sheet '{sheet}'")
            if titles := [n for n, row in enumerate(top[:at], 1) if "".join(row).strip()]:
                self.notes.append(header.title_note(self.name, _UNIT, titles[0], titles[-1]))
            filled = pl.any_horizontal(pl.all().str.strip_chars() != "").fill_null(False)
            kept = text.select(filled).to_series().arg_true()
            kept = kept.filter(kept > at)
            if len(kept) > 1:
                first, last = _first_rows(text[[kept[0], kept[-1]]])
                if header.is_totals(last, first):
                    self.notes.append(header.totals_note(self.name, _UNIT, kept[-1] + 1))
                    kept = kept.head(-1)
            body = text[kept]
            used = {i for i, c in enumerate(body) if (c.str.strip_chars() != "").any()}
            names = header.name_columns(top[at], used, f"{path}, {_UNIT} {at + 1}")
            typed = _Typed(workbook, sheet, kept)
            self._frame = pl.DataFrame(
                [typed.column(body.to_series(i), i).alias(name) for i, name in names.items()]
            )
            self._exact = {names[i]: cells for i, cells in typed.exact.items()}
        self._lines = kept + 1
        self.schema, self.rows = self._frame.schema, len(kept)

    def expects_point(self, numbers: object) -> bool:
        """A number kept as text is written in the habit of its author's country."""
        return False

    def chunks(self, request: Request) -> Iterator[Chunk]:
        changed = []
        for column in self._frame.iter_columns():
            if column.name in request.numbers and column.name in self._exact:
                changed.append(
                    _unmarked(self._exact[column.name]).fill_null(column).alias(column.name)
                )
            elif column.name in request.labels and column.dtype == pl.String:
                changed.append(column.str.strip_chars().replace("", None))
        origin = Origin(self.name, 0, self._lines, _UNIT)
        yield Chunk(self._frame.with_columns(changed), origin, 1.0, self)


class _Typed:
    """The kept rows again by type, since text has only nine decimals. Each type costs a pass."""

    def __init__(self, workbook: ExcelReader, sheet: str, kept: pl.Series) -> None:
        self._workbook, self._sheet, self._kept = workbook, sheet, kept
        self._frames: dict[str, pl.DataFrame] = {}
        self.exact: dict[int, pl.Series] = {}  # the true numbers of columns that also hold text

    def _as(self, dtype: str, index: int) -> pl.Series:
        if dtype not in self._frames:
            self._frames[dtype] = load(self._workbook, self._sheet, dtype).to_polars()[self._kept]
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
    workbook: ExcelReader, path: Path, sheet: str | None, is_known: Callable[[str], bool]
) -> tuple[str, pl.DataFrame]:
    """The sheet that is named, or the only one with anything in it, or with our headers."""
    names = workbook.sheet_names
    if sheet is None and {SUMMARY, POLICIES, RECORD} <= set(names):
        sheet = POLICIES  # of an earlier run's results
    if sheet is not None or len(names) == 1:
        sheet = find_sheet(path, names, names[0] if sheet is None else sheet)
        return sheet, load_text(workbook, sheet)
    texts = {name: load_text(workbook, name) for name in names}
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
