"""A census: which of its columns are ours, and each record's spell within the study."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from tetens.basis.basis import Basis
from tetens.basis.conditions import Condition
from tetens.errors import InputError, suggest
from tetens.io.books import Batch, Book, Kind
from tetens.io.cells import shorten
from tetens.kernels.layout import OLDEST
from tetens.portfolio import naming
from tetens.portfolio.dates import age_on, years_between

RATINGS = {"age_rating": 0.0, "mortality_multiple": 1.0, "extra_force": 0.0}
KINDS: dict[str, Kind] = {
    **dict.fromkeys(("birth_date", "issue_date", "entry_date", "exit_date"), "date"),
    **dict.fromkeys(("issue_age", "entry_age", "exit_age", "count", "amount"), "number"),
    **dict.fromkeys(("status", "state", "to_state"), "text"),
    "age_rating": "number",
    "mortality_multiple": "rate",
    "extra_force": "rate",
}
_ALIASES = {"amount": ("sum_assured",), "birth_date": ("date_of_birth", "dob")}
_EMPTY = ("", "na", "n/a", "null")
_EPOCH, _FIRST, _LAST = (datetime.date(year, 1, 1) for year in (1970, 1850, 2200))
_PLACES = 11  # times that differ only by rounding must tie
_SHOWN = 5


@dataclass(frozen=True)
class Study:
    """What is observed: the days from `start` to `end`, on a `scale` of age or policy year."""

    start: datetime.date | None
    end: datetime.date | None
    events: tuple[str, ...]
    scale: str


def as_date(name: str, given: object) -> datetime.date:
    try:
        date = datetime.date.fromisoformat(str(given).partition(" ")[0])
        if _FIRST <= date < _LAST:
            return date
    except ValueError:
        pass
    raise InputError(f"{name} is '{given}'; give a date from 1850 to 2199, written as 2026-12-31")


def status_key(value: object) -> str:
    """A status without its case and spacing. That of an empty cell is empty."""
    key = Condition("status", (), ()).key(value)
    return "" if key in _EMPTY else key


class Census:
    """`sources` maps our names, and those in `by` and the basis's `when`, to the headers."""

    def __init__(
        self,
        book: Book,
        study: Study,
        basis: Basis | None,
        by: Sequence[str],
        columns: Mapping[str, str],
        defaults: Mapping[str, object],
    ) -> None:
        self.book, self.study, self.basis = book, study, basis
        entries = basis._resolved.valuation.mortality if basis else ()
        conditions = [c for entry in entries for c in entry.when]
        self._spelling = {naming.key(n): n for n in (*by, *(c.column for c in conditions), *KINDS)}
        self.when = list(dict.fromkeys(self.spelt(c.column) for c in conditions))
        if "duration" in map(naming.key, self.when):
            raise InputError("the basis chooses its table by duration; use a select table instead")
        stated = self._named(basis._columns if basis else {}, columns, "--column")
        self.defaults = self._named(basis._defaults if basis else {}, defaults, "--set")
        self.sources = self._match(stated)
        self.has_states = self.has("to_state")
        self.dated = not (self.has("entry_age") or self.has("exit_age"))
        self.by = list(dict.fromkeys([*map(self.spelt, by), *["state"] * self.has_states]))
        self._check()
        needed = {*self.by, *self.when}
        idle = set() if basis else set(RATINGS)
        idle |= {"status"} if self.has_states else {"state"}
        idle |= set() if self.dated else {n for n, kind in KINDS.items() if kind == "date"}
        self.sources = {n: h for n, h in self.sources.items() if n in needed or n not in idle}
        worded = {self.spelt(c.column) for c in conditions if any(c.texts)}
        spanned = {self.spelt(c.column) for c in conditions if c.is_span} - worded
        self.kinds: dict[str, Kind] = {
            n: KINDS.get(n, "number" if n in spanned else "text") for n in self._spelling.values()
        }

    def spelt(self, name: str) -> str:
        return self._spelling[naming.key(name)]

    def has(self, name: str) -> bool:
        return name in self.sources or name in self.defaults

    @property
    def marker(self) -> str:
        """The column that says how a record ended."""
        return "to_state" if self.has_states else "status"

    @property
    def age_basis(self) -> str:
        return (self.basis and self.basis._resolved.age_basis) or "exact"

    def _named(self, usual: Mapping[str, Any], given: Mapping[str, Any], flag: str) -> dict:
        for name in given:
            if naming.key(name) not in self._spelling:
                cure = suggest(name, self._spelling.values())
                raise InputError(f"{flag}: '{name}' is not a column of a census; {cure}")
        pairs = (*usual.items(), *given.items())
        return {self.spelt(n): x for n, x in pairs if naming.key(n) in self._spelling}

    def _match(self, stated: Mapping[str, str]) -> dict[str, str]:
        headers, book, sources = self.book.columns, self.book.name, {}
        for name in self._spelling.values():
            free = [h for h in headers if name in stated or name not in KINDS]
            free = free or [h for h in headers if h not in stated.values()]
            wanted = [stated[name]] if name in stated else [name, *_ALIASES.get(name, ())]
            found = [h for x in wanted if x and (h := naming.find(x, free, book))]
            if found:
                sources[name] = found[0]
            elif theirs := stated.get(name):
                cure = suggest(theirs, headers)
                raise InputError(f"{book}: has no column '{theirs}' for {name}; {cure}")
        return sources

    def _check(self) -> None:
        study, aged = self.study, self.has("issue_age")
        needed = [self.marker, *self.by, *self.when]
        if self.dated:
            born, issued = self.has("birth_date"), self.has("issue_date")
            needed = [n for n in needed if n != "issue_age" or not (born and issued)]
            needed += ["exit_date"] + ["issue_age"] * (not born)
            by_birthday = born and self.age_basis == "exact" and study.scale == "age"
            needed += [] if by_birthday and self.has("entry_date") else ["issue_date"]
        else:
            needed += ["entry_age", "exit_age"] + ["issue_age"] * (study.scale != "age")
        for name in needed:
            if not self.has(name):
                other = " or birth_date" * (name == "issue_age" and self.dated)
                raise InputError(
                    f"{self.book.name}: has no column for {name}{other}; name one with --column "
                    f"{name}=THEIRS. Its columns are: {', '.join(self.book.columns[:40])}"
                )
        self.knows_issue = aged or (self.dated and self.has("issue_date"))
        if self.dated and not study.end:
            raise InputError("the study needs its last day; give one, as in --end 2025-12-31")
        if not self.dated and (study.start or study.end):
            raise InputError(
                f"{self.book.name}: has entry and exit ages, which no date can cut; leave out "
                "--start and --end, or use its dates with --column entry_age= --column exit_age="
            )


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
        bad = (days < _day(_FIRST)) | (days >= _day(_LAST))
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
        start, end = _day(study.start or _FIRST), _day(study.end or _LAST)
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
