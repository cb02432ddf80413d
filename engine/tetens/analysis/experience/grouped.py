"""Deaths and exposures that come already grouped by age."""

import datetime
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import polars as pl

from tetens.analysis.experience.census import (
    FIRST_DATE,
    KINDS,
    LAST_DATE,
    RATINGS,
    SCALES,
    Census,
)
from tetens.analysis.experience.rows import Rows
from tetens.arrays import Flags
from tetens.errors import InputError
from tetens.io.assumptions.projection_data import OTHER_NAMES
from tetens.io.books import Batch, Kind
from tetens.kernels.layout import OLDEST
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.columns.naming import key
from tetens.portfolio.intake.dates import years_between

_NUMBERS = ("age", "deaths", "exposure", "initial_exposure", "year", "policy_year", "issue_age")
_KINDS: dict[str, Kind] = dict.fromkeys(_NUMBERS, "number")
GROUPED_COLUMNS = (*_NUMBERS, *(name for names in OTHER_NAMES.values() for name in names))
_INITIAL = "initial_exposure"
_OPEN_GROUP = r"(?i)^\s*\d+\s*(\+|(and|&) over)\s*$"
_MOST = 1e15


def is_grouped(names: Iterable[str]) -> bool:
    """From a file's headers and the columns that the user names. A census says how each left."""
    keys = set(map(key, names))
    found = {n for n, others in OTHER_NAMES.items() if keys & set(map(key, (n, *others)))}
    exits = keys & set(map(key, ("exit_date", "exit_age", "date_of_exit", "exit_dt")))
    return not exits and len(found - {"year"}) > 1


class Grouped(Census):
    noun = "grouped file"
    own_kinds: Mapping[str, Kind] = _KINDS | {name: KINDS[name] for name in RATINGS}
    other_names: Mapping[str, Sequence[str]] = OTHER_NAMES

    def _check(self) -> None:
        study, book = self.study, self.book.name
        self.dated = False
        for names in (("age",), ("deaths",), ("exposure", "initial_exposure")):
            self._need(*names)
        stated = self.matcher.stated
        central = self.has("exposure") and ("exposure" in stated or not stated.get(_INITIAL))
        self.exposure = "exposure" if central else _INITIAL
        self.sources.pop(_INITIAL if central else "exposure", None)
        self.knows_issue = self.has("issue_age") or self.has("policy_year")
        if study.scale == "policy_year":
            self._need("policy_year", "issue_age")
        if study.scale == "calendar_year" or study.start or study.end:
            self._need("year")
        for name in (*self.by, *self.when):
            if not (name == "issue_age" and self.knows_issue):
                self._need(name)
        for flag, date, day in (("start", study.start, "01-01"), ("end", study.end, "12-31")):
            if date and f"{date:%m-%d}" != day:
                raise InputError(
                    f"{book}: has whole calendar years, which {date} would cut; "
                    f"give --{flag} {date.year}-{day}"
                )

    def check_expected(self, improves: bool, selects: bool) -> None:
        book = self.book.name
        if improves and not self.has("year"):
            raise InputError(
                f"{book}: the basis improves by calendar year; add a column year, or give all "
                "rows one with --set year=2020"
            )
        if selects and not self.knows_issue:
            raise InputError(
                f"{book}: the basis's rates depend on the age at issue; add a column issue_age or "
                "policy_year, or give a table of ultimate rates"
            )


class AgeGroups(Rows):
    """A row's central exposure is spread evenly over its year of age, as `count` lives."""

    def __init__(self, census: Grouped, batch: Batch, first: int, most: int) -> None:
        super().__init__(census, batch, first, most)
        study, self.age_column = census.study, "age"
        self.open_groups = self._leave_out_open_groups()
        age = self._whole("age", 0, OLDEST - 1)
        self._age, self._year = age, self._whole("year", FIRST_DATE.year, LAST_DATE.year - 1)
        self.deaths, given = (self.number(name, 0, _MOST) for name in ("deaths", census.exposure))
        problem = "is no exposure, yet the row has deaths; correct it, or leave the row out"
        self.refuse((given == 0) & (self.deaths > 0), census.exposure, problem)
        if census.exposure == _INITIAL:
            problem = "is more deaths than the row's initial exposure; correct one of them"
            self.refuse(self.deaths > given, "deaths", problem)
            given = given - self.deaths / 2
        self.issue_age = self._issue_age(age)
        within = ~self.open_groups
        within &= self._year >= study.start.year if study.start else True
        within &= self._year <= study.end.year if study.end else True
        self.count, self.amount = given * within, np.zeros(self.rows)
        self.entry = {
            "age": age,
            "policy_year": age - self.issue_age,
            "calendar_year": self._year - SCALES["calendar_year"],
        }[study.scale]
        self.exit, self.first_age = self.entry + 1, age - self.entry

    def _leave_out_open_groups(self) -> Flags:
        """A group such as 110+ is not one year of age."""
        header = self.census.sources.get("age", "")
        if header not in self._unread:
            return np.zeros(self.rows, bool)
        found = self._unread[header].str.contains(_OPEN_GROUP).fill_null(False)
        self._unread[header] = self._unread[header].set(found, None)
        ages = self._frame[header].cast(pl.Float64).set(found, OLDEST - 1)
        self._frame = self._frame.with_columns(ages)
        return found.to_numpy()

    def _whole(self, name: str, low: int, high: int) -> Floats:
        problem = f"is not a single whole {name.replace('_', ' ')}; give a row for each"
        if (unread := self._unread.get(self.census.sources.get(name, ""))) is not None:
            self.refuse(unread.is_not_null().to_numpy(), name, problem)
        values = self.number(name, low, high)
        self.refuse(values % 1 > 0, name, problem)
        return values

    def _issue_age(self, age: Floats) -> Floats:
        """Where the file does not tell, the age itself, which no ultimate rate depends on."""
        census, year = self.census, self._whole("policy_year", 1, OLDEST)
        if census.has("policy_year"):
            self.refuse(year > age + 1, "policy_year", "began before birth; correct it or the age")
        if not census.has("issue_age"):
            return age - year + 1 if census.has("policy_year") else age
        issued = self._whole("issue_age", 0, OLDEST)
        self.refuse(issued > age, "issue_age", "is above the row's age; correct one of them")
        problem = "is not age − issue_age + 1; correct it, or give --column policy_year="
        apart = (np.abs(year - (age - issued + 1)) > 0) & ~self.open_groups
        self.refuse(apart, "policy_year", problem)
        return issued

    def age_at(self, date: datetime.date) -> Floats:
        """Of those who reach the row's age as its year starts."""
        since = years_between(pl.Series([FIRST_DATE]), pl.Series([date])).item()
        return self._age + FIRST_DATE.year + since - self._year

    def values_of(self, name: str) -> pl.Series:
        return pl.Series(name, self.issue_age) if name == "issue_age" else super().values_of(name)
