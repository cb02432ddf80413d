"""Some rows of a census or of grouped data: their cells, and the faults in them."""

import datetime
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import polars as pl

from tetens.analysis.experience.census import RATINGS, Census, as_date
from tetens.arrays import Flags
from tetens.errors import InputError
from tetens.io.books import Batch
from tetens.io.cells import shorten
from tetens.kernels.runtime.records import Floats

_SHOWN = 5


class Rows(ABC):
    """In each row, `count` lives are observed over (entry, exit], in years on the study's scale."""

    entry: Floats
    exit: Floats
    count: Floats
    amount: Floats
    issue_age: Floats
    first_age: Floats  # at time 0 of the scale
    age_column: str  # the one to blame for an age that a table lacks

    def __init__(self, census: Census, batch: Batch, first: int, most: int) -> None:
        self.census, self._batch, self._first = census, batch, first
        self._frame = batch.frame.slice(first, most)
        self._unread = {header: x.slice(first, most) for header, x in batch.unread.items()}
        self.rows = self._frame.height

    @abstractmethod
    def age_at(self, date: datetime.date) -> Floats: ...

    @cached_property
    def observed(self) -> Flags:
        return (self.exit > self.entry) & (self.count > 0)

    def refuse(self, bad: Flags, name: str, problem: str) -> None:
        if bad.any():
            rows = np.flatnonzero(bad)
            lines = [f"{self.cell(row, name)} {problem}" for row in rows[:_SHOWN]]
            raise InputError("\n".join(lines + ["and more rows like these"] * (len(rows) > _SHOWN)))

    def place(self, row: int) -> str:
        return self._batch.place(self._first + row)

    def cell(self, row: int, name: str) -> str:
        header, row = self.census.sources.get(name, name), int(row)
        value = self._unread[header][row] if header in self._unread else None
        value = self._given(name)[row] if value is None else value
        shown = "the empty cell" if value in (None, "") else f"'{shorten(str(value))}'"
        return f"{self.place(row)}, column '{header}': {shown}"

    def _given(self, name: str) -> pl.Series:
        header = self.census.sources.get(name)
        return self._frame[header] if header else pl.Series([None]).new_from_index(0, self.rows)

    def column(self, name: str) -> pl.Series:
        """As text, numbers or dates, with the default in its empty cells."""
        series, kind = self._given(name), self.census.kinds[name]
        header, default = self.census.sources.get(name), self.census.defaults.get(name)
        needs = {"date": "a date", "text": "text"}.get(kind, "a number")
        if header in self._unread:
            unread = self._unread[str(header)].is_not_null().to_numpy()
            self.refuse(unread, name, f"is not {needs}; correct it")
        dtype = series.dtype
        fits = dtype in (pl.Date, pl.Datetime) if kind == "date" else dtype.is_numeric()
        if kind == "text":
            fits = not dtype.is_nested() and dtype != pl.Object
        if not fits and dtype != pl.Null:
            book = self.census.book.name
            raise InputError(f"{book}: column '{header}' holds {dtype}; each cell needs {needs}")
        if kind == "date":
            series = series.dt.date() if dtype == pl.Datetime else series.cast(pl.Date)
            default = default and as_date(f"the default {name}", default)
        elif kind == "text":
            series, default = _text(series), None if default is None else str(default)
        else:
            series = series.cast(pl.Float64)
            try:
                default = None if default is None else float(default)
            except (TypeError, ValueError):
                raise InputError(f"the default {name} is '{default}'; give a number") from None
        return (series if default is None else series.fill_null(default)).alias(name)

    def number(self, name: str, low: float, high: float, absent: float = np.nan) -> Floats:
        if not self.census.has(name):
            return np.full(self.rows, absent)
        series = self.column(name)
        values = (series.fill_null(absent) if name in RATINGS else series).to_numpy()
        problem = f"cannot be used as {name}; give a number from {low:g} to {high:g}"
        self.refuse(~((values >= low) & (values <= high)), name, problem)
        return values

    def labels_of(self, name: str) -> pl.Series:
        """A column that groups the results."""
        return _text(self.values_of(name))

    def values_of(self, name: str) -> pl.Series:
        """A column that chooses a table. Numbers stay numbers, as they do in a book."""
        given = self._given(name)
        plain = self.census.kinds[name] == "text" and name not in self.census.defaults
        return given.alias(name) if plain and given.dtype.is_float() else self.column(name)


def _text(series: pl.Series) -> pl.Series:
    """Trimmed, and null where blank. A code of 1.0 is 1."""
    text = series.cast(pl.String)
    text = text.str.strip_suffix(".0") if series.dtype.is_float() else text.str.strip_chars()
    blank = text == ""
    return text.set(blank, None) if blank.any() else text
