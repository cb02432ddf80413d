"""Which of a member file's columns the plan reads."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from tetens.basis.basis import Basis
from tetens.basis.conditions import spanned
from tetens.basis.pensions import Plan
from tetens.errors import InputError
from tetens.io.books import Book, Kind
from tetens.portfolio.columns import naming
from tetens.portfolio.columns.matching import Matcher
from tetens.portfolio.columns.schema import COLUMNS

_AMOUNT = (0, 1e15, "an amount of 0 or more")
NUMBERS = {
    "age": (14, 100, "an age from 14 to 100"),
    "service": (0, 90, "a number of years from 0 to 90"),
    "salary": _AMOUNT,
    "accrued_pension": _AMOUNT,
    "account": _AMOUNT,
    "count": (0, 1e15, "a number of 0 or more"),
}
DATES = {"age": "birth_date", "service": "hire_date"}
MEMBER_COLUMNS = (*NUMBERS, *DATES.values())
_OTHER_NAMES = {"birth_date": ("date_of_birth", "dob"), "hire_date": ("date_of_hire",)}
_UNUSED = (
    *("mortality_multiple", "age_rating", "extra_force", "interest_rate", "retirement_age"),
    *("status", "salary_growth", "accrual", "accrued_pension", "account"),
)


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
        self.numbers = [name for name in NUMBERS if needed[name]]
        others = list(dict.fromkeys([*(c.column for c in conditions), *by]))
        dates = [date for name, date in DATES.items() if needed[name]]
        names = list(dict.fromkeys([*self.numbers, *dates, *others]))
        matcher = Matcher(book.name, book.columns, names, "the columns that this plan reads")
        # A basis may also serve policies, so its settings for their columns are passed over.
        usual_columns, usual_defaults = (
            {name: x for name, x in usual.items() if matcher.knows(name) or name not in COLUMNS}
            for usual in (basis._columns, basis._defaults)
        )
        stated = matcher.named(usual_columns, "[columns]") | matcher.named(columns, "--column")
        self._given = matcher.named(usual_defaults, "[defaults]") | matcher.named(defaults, "--set")
        self.defaults = {"count": 1.0} | self._given
        matcher.state(stated)
        matcher.by_name(names, _OTHER_NAMES, share=True)
        self.sources = matcher.sources
        for name in (*self.numbers, *others):
            if not self._has(name):
                matcher.by_alias([name])
            if not self._has(name) and name in DATES:
                matcher.by_alias([DATES[name]])
            if not self._has(name):
                raise matcher.lacks([name, DATES[name]] if name in DATES else [name], "VALUE")
        self.sources = {name: self.sources[name] for name in names if name in self.sources}
        self._counted = "count" in {*self.sources, *stated, *self._given}
        for name, date in DATES.items():
            if stated.get(date) and name not in stated:
                self.sources.pop(name, None)
            if name in self.sources and date not in others:
                self.sources.pop(date, None)
            if self.is_dated(name) and not self.basis.valuation_date:
                raise InputError(
                    f"{book.name}: {name} comes from {self.sources[date]}, so the basis needs a "
                    "first line such as valuation_date = 2026-12-31"
                )
        for name, value in self.defaults.items():
            self.defaults[name] = _default(name, value)
        self.spanned = spanned((c.column, c) for c in conditions)
        self.kinds: dict[str, Kind] = {h: self._kind(n) for n, h in self.sources.items()}
        self.kinds |= {self.sources[n]: "number" for n in self.numbers if n in self.sources}

    def _kind(self, name: str) -> Kind:
        if name in DATES.values():
            return "date"
        return "number" if name in self.spanned else "text"

    def _has(self, name: str) -> bool:
        return name in self.sources or name in self.defaults or self.is_dated(name)

    def is_dated(self, name: str) -> bool:
        """Whether a column comes from a date."""
        return name not in self.sources and DATES.get(name) in self.sources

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
        if not self._counted:
            found += naming.count_warnings(naming.unread(self.book.columns, self.sources))
        return found

    def describe(self) -> list[tuple[str, str]]:
        return naming.columns_read(self.book.columns, self.sources, self._given)


def _default(name: str, value: Any) -> Any:
    if name in DATES.values():
        raise InputError(f"{name} cannot have a default; give one for age or service")
    if name not in NUMBERS:
        return str(value)
    low, high, needs = NUMBERS[name]
    try:
        number = float(str(value))
    except ValueError:
        number = math.nan
    if not low <= number <= high:
        raise InputError(f"the default {name} = '{value}' cannot be used; give {needs}")
    return number
