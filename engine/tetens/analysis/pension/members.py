"""A member file: where its columns are, and its cells as checked numbers."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from tetens.basis.basis import Basis
from tetens.basis.conditions import When
from tetens.basis.pensions import Plan
from tetens.errors import InputError, suggest
from tetens.io.books import Batch, Book, Kind
from tetens.portfolio import naming
from tetens.portfolio.dates import age_on, years_between
from tetens.portfolio.distinct import distinct
from tetens.portfolio.faults import Faults
from tetens.portfolio.schema import COLUMNS

_AMOUNT = (0, 1e15, "an amount of 0 or more")
_NUMBERS = {
    "age": (14, 100, "an age from 14 to 100"),
    "service": (0, 90, "a number of years from 0 to 90"),
    "salary": _AMOUNT,
    "accrued_pension": _AMOUNT,
    "account": _AMOUNT,
    "count": (0, 1e15, "a number of 0 or more"),
}
_DATES = {"age": "birth_date", "service": "hire_date"}
MEMBER_COLUMNS = (*_NUMBERS, *_DATES.values())
_OTHER_NAMES = {"birth_date": ("date_of_birth", "dob"), "hire_date": ("date_of_hire",)}
_UNUSED = (
    *("mortality_multiple", "age_rating", "extra_force", "interest_rate", "retirement_age"),
    *("status", "salary_growth", "accrual", "accrued_pension", "account"),
)
_YOUNGEST_HIRE, _SHOWN = 10, 5


class Layout:
    """`sources` maps the names that the plan reads, and those in `when` and `by`, to headers."""

    def __init__(
        self, book: Book, basis: Basis, plan: Plan, columns: Mapping[str, str],
        defaults: Mapping[str, object], by: Sequence[str],
    ) -> None:  # fmt: skip
        self.book, self.basis, self.by = book, basis._resolved, list(by)
        conditions = [c for life in self.basis.valuation.mortality for c in life.when]
        conditions += [c for table in plan.service for c in table.when]
        needed = {
            "age": True,
            "service": bool(plan.tiers or plan.health),
            "salary": plan.needs_salary,
            "accrued_pension": plan.career_average,
            "account": bool(plan.contributions),
            "count": True,
        }
        self.numbers = [name for name in _NUMBERS if needed[name]]
        others = [name for name in (*(c.column for c in conditions), *by)]
        dates = [date for name, date in _DATES.items() if needed[name]]
        names = list(dict.fromkeys([*self.numbers, *dates, *others]))
        stated = _named(basis._columns, columns, names, "--column")
        self.defaults = {"count": 1.0} | _named(basis._defaults, defaults, names, "--set")
        self.sources = {n: h for n in names if (h := self._header(n, stated.get(n)))}
        for name, date in _DATES.items():
            if stated.get(date) and name not in stated:
                self.sources.pop(name, None)
            if name in self.sources and date not in others:
                self.sources.pop(date, None)
            if self.is_dated(name) and not self.basis.valuation_date:
                raise InputError(
                    f"{book.name}: {name} comes from {self.sources[date]}, so the basis needs a "
                    "first line such as valuation_date = 2026-12-31"
                )
        for name in (*self.numbers, *others):
            if not (name in self.sources or name in self.defaults or self.is_dated(name)):
                date = f" or {_DATES[name]}" if name in _DATES else ""
                raise InputError(
                    f"{book.name}: has no column for {name}{date}; name one with --column "
                    f"{name}=THEIRS, or give all rows one value with --set {name}=VALUE. "
                    f"Its columns are: {', '.join(book.columns[:40])}"
                )
        for name, value in self.defaults.items():
            self.defaults[name] = _default(name, value)
        worded = {c.column for c in conditions if any(c.texts)}
        self.spanned = {c.column for c in conditions if c.is_span} - worded
        self.kinds: dict[str, Kind] = {h: self._kind(n) for n, h in self.sources.items()}
        self.kinds |= {self.sources[n]: "number" for n in self.numbers if n in self.sources}

    def _kind(self, name: str) -> Kind:
        if name in _DATES.values():
            return "date"
        return "number" if name in self.spanned else "text"

    def _header(self, name: str, stated: object) -> str | None:
        book = self.book
        if stated is None:
            spellings = (name, *_OTHER_NAMES.get(name, ()))
            return next(
                (h for n in spellings if (h := naming.find(n, book.columns, book.name))), None
            )
        header = naming.find(str(stated), book.columns, book.name)
        if stated and not header:
            cure = suggest(stated, book.columns)
            raise InputError(f"{book.name}: has no column '{stated}' for {name}; {cure}")
        return header

    def is_dated(self, name: str) -> bool:
        """Whether a column comes from a date."""
        return name not in self.sources and _DATES.get(name) in self.sources

    def warnings(self) -> list[str]:
        idle, found = {naming.key(name) for name in _UNUSED}, []
        for header in self.book.columns:
            if naming.key(header) in idle and header not in self.sources.values():
                found.append(
                    f"column '{header}' is not used: every row is valued as a member in service, "
                    "on the basis's plan"
                )
        for name, like in (("salary", "sum_assured"), ("service", "deferral"), ("age", "deferral")):
            if name in self.sources and naming.unit_doubt(like, self.sources[name]):
                found.append(
                    f"column '{self.sources[name]}' is read as {name}, but seems to be in other "
                    "units; give years, and a year's salary in full"
                )
        return found


def _named(
    usual: Mapping[str, Any], given: Mapping[str, Any], names: Sequence[str], flag: str
) -> dict[str, Any]:
    """A basis may also serve policies, so its settings for their columns are passed over."""
    ours = {naming.key(name): name for name in reversed(names)}
    usual = {n: x for n, x in usual.items() if naming.key(n) in ours or n not in COLUMNS}
    for name in (*usual, *given):
        if naming.key(name) not in ours:
            raise InputError(f"{flag}: this plan reads no column '{name}'; {suggest(name, names)}")
    return {ours[naming.key(name)]: value for name, value in {**usual, **given}.items()}


def _default(name: str, value: Any) -> Any:
    if name in _DATES.values():
        raise InputError(f"{name} cannot have a default; give one for age or service")
    if name not in _NUMBERS:
        return str(value)
    low, high, needs = _NUMBERS[name]
    try:
        number = float(str(value))
    except ValueError:
        number = math.nan
    if not low <= number <= high:
        raise InputError(f"the default {name} = '{value}' cannot be used; give {needs}")
    return number


class Members:
    """One batch. A row is blamed for its first fault only, and is then not `good`."""

    def __init__(self, layout: Layout, batch: Batch) -> None:
        self.layout, self.batch, self.rows = layout, batch, batch.frame.height
        self.good, self.faults = np.ones(self.rows, bool), Faults()
        self.numbers = {name: self._number(name) for name in layout.numbers}
        exact, age_basis = self.numbers["age"], layout.basis.age_basis
        if "service" in self.numbers:
            self.blame(
                self.numbers["service"] > exact - _YOUNGEST_HIRE,
                ("service", "age"),
                f"service began before age {_YOUNGEST_HIRE}; give both in years",
            )
        self.numbers["age"] = ages = (
            age_on(age_basis, pl.Series(exact)).to_numpy() if age_basis else exact
        )
        self.blame(
            ages != np.floor(ages),
            ("age",),
            'members are valued at whole ages; give the basis age_basis = "nearest_birthday" or '
            '"last_birthday"',
        )

    def _number(self, name: str) -> np.ndarray:
        layout, (low, high, needs) = self.layout, _NUMBERS[name]
        dated = layout.is_dated(name)
        header = layout.sources.get(_DATES[name] if dated else name)
        if header is None:
            return np.full(self.rows, layout.defaults[name])
        series = self.batch.frame[header]
        needs = f"a date that gives {needs} at the valuation date" if dated else needs
        fits = series.dtype in (pl.Date, pl.Datetime) if dated else series.dtype.is_numeric()
        if not fits and series.dtype != pl.Null:
            raise InputError(
                f"{layout.book.name}: column '{header}' holds {series.dtype}; give {needs}"
            )
        if dated:
            series = years_between(series, pl.Series([layout.basis.valuation_date]))
        if header in self.batch.unread:
            self.blame(
                self.batch.unread[header].is_not_null().to_numpy(), (name,), f"must be {needs}"
            )
        if series.null_count() and name not in layout.defaults:
            cure = f"a value is needed; fill it in, or give --set {name}=VALUE"
            self.blame(series.is_null().to_numpy(), (name,), cure)
        values = series.cast(pl.Float64).fill_null(layout.defaults.get(name, math.nan)).to_numpy()
        self.blame(~((values >= low) & (values <= high)), (name,), f"must be {needs}")
        return values

    def column(self, name: str) -> pl.Series:
        """The values of a column in `when` or `by`."""
        if name in self.numbers:
            return pl.Series(name, self.numbers[name])
        default = self.layout.defaults.get(name)
        if name not in self.layout.sources:
            return pl.repeat(default, self.rows, eager=True).alias(name)
        series = self.batch.frame[self.layout.sources[name]].alias(name)
        if series.dtype.is_nested() or series.dtype == pl.Object:
            raise InputError(
                f"{self.layout.book.name}: column '{name}' holds {series.dtype}; "
                "give text or numbers"
            )
        return series if default is None else series.cast(pl.String).fill_null(default)

    def choose(self, whens: Sequence[When], what: str) -> np.ndarray:
        """For each row, the first of the `whens` that fits."""
        chosen = np.full(self.rows, -1)
        names = tuple(dict.fromkeys(c.column for when in whens for c in when))
        columns = {name: self.column(name) for name in names}
        for name in self.layout.spanned.intersection(names):
            if (unread := self.batch.unread.get(self.layout.sources.get(name, ""))) is not None:
                self.blame(unread.is_not_null().to_numpy(), (name,), "must be a number")
        labelled = {n: distinct([s]) for n, s in columns.items() if not s.dtype.is_float()}
        for number, when in reversed(list(enumerate(whens))):
            fits = np.ones(self.rows, bool)
            for c in when:
                series = columns[c.column]
                if c.column in labelled:
                    codes, firsts = labelled[c.column]
                    fits &= np.array([c.fits(x) for x in series.gather(firsts)], bool)[codes]
                    continue
                x, inside = series.to_numpy(), series.is_null().to_numpy() & c.fits(None)
                texts = pl.Series(c.texts, dtype=pl.String).cast(pl.Float64, strict=False)
                for low, high in (*c.ranges, *((y, y) for y in texts.drop_nulls())):
                    inside |= (x >= low) & (x <= high)
                fits &= inside
            chosen = np.where(fits, number, chosen)
        self.blame(
            chosen < 0, names, f"the row fits no entry of {what}; add one, or widen a `when`"
        )
        return chosen

    def blame(self, bad: np.ndarray, names: Sequence[str], problem: str) -> None:
        if not bad.any() or not len(rows := np.flatnonzero(bad & self.good)):
            return
        self.good[rows] = False
        first = [
            f"{self.batch.place(row)}: {', '.join(self._shown(n, row) for n in names)}: {problem}"
            for row in rows[:_SHOWN].tolist()
        ]
        self.faults.add(Faults(Counter({f"{names[0]}: {problem}": len(rows)}), first))

    def _shown(self, name: str, row: int) -> str:
        layout = self.layout
        header = layout.sources.get(_DATES[name] if layout.is_dated(name) else name)
        value = self.batch.frame[header][row] if header else layout.defaults[name]
        if header in self.batch.unread:
            value = self.batch.unread[header][row] or value
        if value is None:
            return f"{header} is empty"
        text = f"{value:.15g}" if isinstance(value, float) else str(value)
        return f"{header or name} = " + (repr(text[:60]) if isinstance(value, str) else text)
