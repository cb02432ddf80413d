"""A census's rows, checked: each record's spell within the study."""

import datetime
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import polars as pl

from tetens.analysis.experience.census import (
    FIRST_DATE,
    LAST_DATE,
    RATINGS,
    Census,
    as_date,
    status_key,
)
from tetens.errors import InputError
from tetens.io.books import Batch
from tetens.io.cells import shorten
from tetens.kernels.layout import OLDEST
from tetens.portfolio.dates import age_on, years_between

_EPOCH = datetime.date(1970, 1, 1)
_PLACES = 11  # times that differ only by rounding must tie
_SHOWN = 5


class Records:
    """Rows of a batch, checked. A spell is (entry, exit], in years on the study's scale."""

    entry: np.ndarray
    exit: np.ndarray

    def __init__(self, census: Census, batch: Batch, first: int, most: int) -> None:
        self.census, self._batch, self._first = census, batch, first
        self._frame = batch.frame.slice(first, most)
        self._unread = {header: x.slice(first, most) for header, x in batch.unread.items()}
        self.rows = self._frame.height
        self.count = self.number("count", 0, 1e12, 1.0)
        self.amount = self.number("amount", 0, 1e18, 0.0)
        marks = self.column(census.marker).cast(pl.String).fill_null("")
        self.labels = marks.unique().sort().to_list()
        self.codes = marks.cast(pl.Enum(self.labels)).to_physical().to_numpy().astype(np.intp)
        keys, events = [status_key(x) for x in self.labels], [*map(status_key, census.study.events)]
        marked = np.array([bool(key) for key in keys], bool)[self.codes]
        named = np.array([key in events for key in keys], bool)[self.codes]
        self.open = np.zeros(self.rows, bool)  # has no exit date
        self.ended = ~self.open  # left within the study
        (self._from_dates if census.dated else self._from_ages)(marked, named)
        self.entry, self.exit = self.entry.round(_PLACES), self.exit.round(_PLACES)
        self.moved = self.ended & (marked if census.has_states else named)
        self.event = self.moved & named if events else self.moved
        self.outside = (named if events else marked) & ~self.ended  # events before or after
        if census.has_states:
            self._check_states(keys)
        if not census.dated:
            problem = "equals entry_age, so the event has no time at risk; give a later age"
            self.refuse(self.moved & (self.exit == self.entry), "exit_age", problem)

    def refuse(self, bad: np.ndarray, name: str, problem: str) -> None:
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

    def number(self, name: str, low: float, high: float, absent: float = np.nan) -> np.ndarray:
        if not self.census.has(name):
            return np.full(self.rows, absent)
        series = self.column(name)
        values = (series.fill_null(absent) if name in RATINGS else series).to_numpy()
        problem = f"cannot be used as {name}; give a number from {low:g} to {high:g}"
        self.refuse(~((values >= low) & (values <= high)), name, problem)
        return values

    def _days(self, name: str, required: bool = True) -> np.ndarray:
        """Days from 1970, or NaN."""
        days = self.column(name).to_physical().cast(pl.Float64).to_numpy()
        bad = (days < _day(FIRST_DATE)) | (days >= _day(LAST_DATE))
        # 9999-12-31 is a usual way to write that there has been no exit.
        if name == "exit_date":
            days = np.where(days >= _day(datetime.date(9999, 1, 1)), np.nan, days)
            bad &= ~np.isnan(days)
        bad |= np.isnan(days) & required
        self.refuse(bad, name, f"cannot be used as {name}; give a date from 1850 to 2199")
        return days

    def _from_ages(self, marked: np.ndarray, named: np.ndarray) -> None:
        entry, last = self.number("entry_age", 0, OLDEST), self.number("exit_age", 0, OLDEST)
        self.refuse(last < entry, "exit_age", "is below entry_age; correct one of them")
        self.issue_age = self.number("issue_age", 0, OLDEST, 0.0)
        self.refuse(entry < self.issue_age, "entry_age", "is below issue_age; correct one of them")
        self._check_marked(marked)
        origin = 0.0 if self.census.study.scale == "age" else self.issue_age
        self.entry, self.exit = entry - origin, last - origin

    def _from_dates(self, marked: np.ndarray, named: np.ndarray) -> None:
        census, study = self.census, self.census.study
        began = "issue_date" if census.has("issue_date") else "entry_date"
        self._issue = first = self._days(began)
        if began == "issue_date" and census.has("entry_date"):
            joined = self._days("entry_date")
            self.refuse(joined < first, "entry_date", "is before issue_date; correct one of them")
            first, began = joined, "entry_date"
        left = self._days("exit_date", required=False)
        self.open = np.isnan(left)
        self.refuse(left < first, "exit_date", f"is before {began}; correct one of them")
        self.refuse(
            self.open & (marked if census.has_states else named),
            "exit_date",
            f"leaves the {census.marker}'s event without a date; give the day on which it happened",
        )
        start, end = _day(study.start or FIRST_DATE), _day(study.end or LAST_DATE)
        self.latest = max(first.max(initial=0), np.nanmax(left, initial=0, where=left <= end))
        self.ended = (left >= start) & (left <= end)
        self._check_marked(marked)
        # Both the first and the last day count in full.
        first = np.maximum(first, start)
        last = np.maximum(np.fmin(left, end) + 1, first)
        self._born = None
        if census.has("birth_date"):
            born = self._days("birth_date")
            problem = "is after the issue or entry date; correct one of them"
            self.refuse(born > self._issue, "birth_date", problem)
            exact = _years(born, self._issue)
            self.issue_age = age_on(census.age_basis, pl.Series(exact)).to_numpy()
            self._born = born if census.age_basis == "exact" else None
        else:
            self.issue_age = self.number("issue_age", 0, OLDEST)
        if study.scale == "age":
            self.entry, self.exit = self._age_on(first), self._age_on(last)
        else:
            self.entry, self.exit = _years(self._issue, first), _years(self._issue, last)
        oldest = self.exit + (0.0 if study.scale == "age" else self.issue_age)
        self.refuse(
            (last > first) & ~(oldest <= OLDEST),
            "birth_date" if census.has("birth_date") else "issue_age",
            f"makes the life older than {OLDEST:g} in the study; correct it, or give its exit_date",
        )

    def _age_on(self, days: np.ndarray) -> np.ndarray:
        if self._born is not None:
            return _years(self._born, days)
        return self.issue_age + _years(self._issue, days)

    def age_at(self, date: datetime.date) -> np.ndarray:
        return self._age_on(np.full(self.rows, _day(date)))

    def _check_marked(self, marked: np.ndarray) -> None:
        if not self.census.has_states:
            problem = "does not say how the record ended; give its status, or --set status=VALUE"
            self.refuse(self.ended & ~marked, "status", problem)

    def _check_states(self, keys: Sequence[str]) -> None:
        states = self.column("state").fill_null("")
        known = {x: status_key(x) for x in states.unique()}
        for label, key in known.items():
            own = (states == label).to_numpy()
            self.refuse(own & (not key), "state", "names no state; give the record's state")
            same = np.array([key == other for other in keys], bool)[self.codes]
            self.refuse(own & same, "to_state", "is also its state; empty it if there was no move")

    @cached_property
    def observed(self) -> np.ndarray:
        return (self.exit > self.entry) & (self.count > 0)

    def groups(self) -> pl.DataFrame:
        born = self.census.dated and self.census.has("birth_date")
        return pl.DataFrame(
            _text(pl.Series(n, self.issue_age) if n == "issue_age" and born else self.column(n))
            for n in self.census.by
        )


def _text(series: pl.Series) -> pl.Series:
    """Trimmed, and null where blank. A code of 1.0 is 1."""
    text = series.cast(pl.String)
    text = text.str.strip_suffix(".0") if series.dtype.is_float() else text.str.strip_chars()
    blank = text == ""
    return text.set(blank, None) if blank.any() else text


def _day(date: datetime.date) -> int:
    return (date - _EPOCH).days


def _years(since: np.ndarray, until: np.ndarray) -> np.ndarray:
    return years_between(*(pl.Series(x.astype(np.int32)) for x in (since, until))).to_numpy()
