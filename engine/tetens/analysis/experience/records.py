"""A census's rows, checked: each record's spell within the study."""

import datetime
from collections.abc import Sequence

import numpy as np
import polars as pl

from tetens.analysis.experience.census import (
    FIRST_DATE,
    LAST_DATE,
    Census,
    status_key,
)
from tetens.analysis.experience.rows import Rows
from tetens.analysis.experience.statuses import is_lapse, may_be_death
from tetens.arrays import Flags
from tetens.io.books import Batch
from tetens.kernels.layout import OLDEST
from tetens.kernels.runtime.records import Floats
from tetens.portfolio.intake.dates import age_on, years_between

_EPOCH = datetime.date(1970, 1, 1)
_PLACES = 11  # times that differ only by rounding must tie


class Records(Rows):
    def __init__(self, census: Census, batch: Batch, first: int, most: int) -> None:
        super().__init__(census, batch, first, most)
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
        self.on_anniversary = np.zeros(self.rows, bool)  # an event not known as a death or lapse
        self._keys = keys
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

    def _days(self, name: str, required: bool = True) -> Floats:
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

    def _from_ages(self, marked: Flags, named: Flags) -> None:
        entry, last = self.number("entry_age", 0, OLDEST), self.number("exit_age", 0, OLDEST)
        self.refuse(last < entry, "exit_age", "is below entry_age; correct one of them")
        self.issue_age = self.number("issue_age", 0, OLDEST, 0.0)
        self.refuse(entry < self.issue_age, "entry_age", "is below issue_age; correct one of them")
        self._check_marked(marked)
        origin = 0.0 if self.census.study.scale == "age" else self.issue_age
        self.entry, self.exit = entry - origin, last - origin
        self.first_age, self.age_column = np.zeros(self.rows) + origin, "exit_age"

    def _from_dates(self, marked: Flags, named: Flags) -> None:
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
        if census.has("issue_date"):
            left = left - self._lapsed_on_anniversary(left, named & (left > first))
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
        self.age_column = "birth_date" if census.has("birth_date") else "issue_age"
        if study.scale == "age":
            self.entry, self.exit = self._age_on(first), self._age_on(last)
            self.first_age = np.zeros(self.rows)
        elif study.scale == "policy_year":
            self.entry, self.exit = _years(self._issue, first), _years(self._issue, last)
            self.first_age = self.issue_age
        else:
            origin = np.full(self.rows, _day(FIRST_DATE))
            self.entry, self.exit = (_years(origin, x).round(_PLACES) for x in (first, last))
            self.first_age = self._age_on(first) - self.entry
        self.refuse(
            (last > first) & ~(self.exit + self.first_age <= OLDEST),
            self.age_column,
            f"makes the life older than {OLDEST:g} in the study; correct it, or give its exit_date",
        )

    def _lapsed_on_anniversary(self, left: Floats, events: Flags) -> Flags:
        """Such a lapse ends the policy year before, as in a valuation, so its day is not lived."""
        deaths = [may_be_death(key) and not is_lapse(key) for key in self._keys]
        rows = np.flatnonzero(events & ~np.array(deaths, bool)[self.codes])
        found = np.zeros(self.rows, bool)
        found[rows] = _years(self._issue[rows], left[rows]) % 1 == 0
        lapses = np.array([is_lapse(key) for key in self._keys], bool)[self.codes]
        self.on_anniversary = found & ~lapses
        return found & lapses

    def _age_on(self, days: Floats) -> Floats:
        if self._born is not None:
            return _years(self._born, days)
        return self.issue_age + _years(self._issue, days)

    def age_at(self, date: datetime.date) -> Floats:
        return self._age_on(np.full(self.rows, _day(date)))

    def values_of(self, name: str) -> pl.Series:
        born = self.census.dated and self.census.has("birth_date")
        derived = name == "issue_age" and born
        return pl.Series(name, self.issue_age) if derived else super().values_of(name)

    def _check_marked(self, marked: Flags) -> None:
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


def _day(date: datetime.date) -> int:
    return (date - _EPOCH).days


def _years(since: Floats, until: Floats) -> Floats:
    return years_between(*(pl.Series(x.astype(np.int32)) for x in (since, until))).to_numpy()
